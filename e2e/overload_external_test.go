//go:build linux && external

package e2e

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/e2e/internal/workload"
	"github.com/loko-dns/loko/keyspace"
)

func TestFullDiskAtTheLeader(t *testing.T) {
	f := newFleet(t, 3, 0, 0, 0)
	leader, began := f.leader(), f.Now()
	f.Fault(func() {
		var free func()
		f.recovers("the leader's disk filled", func() {
			free = f.proxies[leader].FillDisk()
			f.proxies[leader].Await("no longer leading")
		}, f.except()...)
		free()
	})
	f.allAnswered(began, f.Now(), f.except()...)

	other := (leader + 1) % 3
	f.Fault(func() { // Now the group needs that member.
		f.recovers("kill -9 of another member", f.proxies[other].Kill, f.except(other)...)
		f.proxies[other].Start()
	})
	f.check()
}

// It is not parallel, since it takes all the processors that it can get.
func TestFloodCostsNoChildItsLease(t *testing.T) {
	const readers = 256
	home := lab.NewHome(t)
	root := home.Found("root")
	inner := home.Join(root, "inner")
	leaf := home.Join(inner, "leaf")
	// Every read of this zone goes through the engine, as heartbeats do.
	zone := workload.NewZone(t, home, root, "flood.example.", "level=linearizable")
	query, err := new(dns.Msg).SetQuestion(zone.Origin, dns.TypeTXT).Pack()
	socket, dialErr := net.Dial("udp", inner.DNS)
	if err != nil || dialErr != nil {
		t.Fatal(err, dialErr)
	}
	defer socket.Close()

	ctx, stop := context.WithTimeout(t.Context(), 2*defaultLease)
	var flood sync.WaitGroup
	defer flood.Wait()
	defer stop()
	var queries, reads atomic.Int64
	flood.Go(func() {
		for ctx.Err() == nil {
			if _, err := socket.Write(query); err == nil {
				queries.Add(1)
			}
		}
	})
	client := inner.Client()
	for range readers {
		flood.Go(func() {
			for ctx.Err() == nil {
				if _, err := client.Read(ctx, zone.ID, keyspace.Level{}); err == nil {
					reads.Add(1)
				}
			}
		})
	}
	watcher := leaf.Client()
	for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		s, err := watcher.Status(t.Context(), false)
		if err != nil || !s.Leased || len(s.Path) != 3 {
			t.Fatalf("leased: %t, path: %v, error: %v", s.Leased, s.Path, err)
		}
	}
	if t.Logf("the parent was sent %d queries and answered %d reads", queries.Load(), reads.Load()); reads.Load() == 0 {
		t.Error("no read got through")
	}
}
