package frontend

import (
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
)

// eachKindOfZone runs a test for a public zone and for one in a view that holds the fixture's clients.
func eachKindOfZone(t *testing.T, test func(t *testing.T, f *fixture, name, policy string)) {
	for name, policy := range map[string]string{"example.": "cut-off=fail", "example.@lan": "cut-off=fail access=private"} {
		t.Run(name, func(t *testing.T) {
			f := newPrimary(t, "127.0.0.1")
			f.SetViews([]view.View{{Name: "lan", From: loopback}})
			test(t, f, name, policy)
		})
	}
}

func TestRebindingLeavesNoGap(t *testing.T) {
	eachKindOfZone(t, func(t *testing.T, f *fixture, name, policy string) {
		// No name is the same in both, so each rebinding indexes the whole zone.
		for i, text := range []string{"$GENERATE 1-10000 a$ A 192.0.2.1", "$GENERATE 1-10000 b$ A 192.0.2.2"} {
			f.Publish(keyspace.ID{byte(i)}, Copy{State: newState(t, version(t, 1, text), policy), Subscribed: true})
		}
		f.Bind(name, keyspace.ID{0})
		var answers atomic.Int64
		var rebinding sync.WaitGroup
		var done atomic.Bool
		rebinding.Go(func() {
			defer done.Store(true)
			for i := 1; i <= 6 || answers.Load() < 100 && !t.Failed(); i++ {
				f.Bind(name, keyspace.ID{byte(i % 2)})
			}
		})
		defer rebinding.Wait()
		for c := dial(t, "udp", f.addr); !done.Load(); answers.Add(1) {
			if got := describe(ask(t, c, newQuery(zonetest.Origin, dns.TypeSOA))); got != "NOERROR aa | @/SOA | | edns" {
				t.Fatalf("got %s", got)
			}
		}
	})
}

func TestAZoneThatMovesIsNotIndexedAgain(t *testing.T) {
	eachKindOfZone(t, func(t *testing.T, f *fixture, name, policy string) {
		zone := func(policy string) *keyspace.State {
			return readdress(t, newState(t, exampleRecords(t, ""), policy), preparedNames, "192.0.2.1")
		}
		f.serveState(name, zone(policy))
		f.Publish(keyspace.ID{1}, Copy{State: zone(policy + " level=local"), Subscribed: true})
		f.Configure(Protocol{}) // so that only the index allocates
		wantLittleWork(t, func() { f.Bind(name, keyspace.ID{1}) })
		f.lease.Store(0) // only the new keyspace may answer without one
		f.wantAddress(t, preparedNames-1, "192.0.2.1")
	})
}

func TestTransfersStayRightAcrossARebinding(t *testing.T) {
	eachKindOfZone(t, func(t *testing.T, f *fixture, name, policy string) {
		publish := func(id byte, records []dns.RR) {
			f.Publish(keyspace.ID{id}, Copy{State: newState(t, records, policy), Subscribed: true})
		}
		whole := func(records []dns.RR) []string { return exact(slices.Concat(records, records[:1])) }
		before := version(t, 5, "$GENERATE 1-5000 old$ A 192.0.2.1")
		publish(1, before)
		publish(2, version(t, 5, "www TXT same-serial"))
		f.Bind(name, keyspace.ID{1})
		if got := f.fetch(axfr(), func() { f.Bind(name, keyspace.ID{2}) }); !slices.Equal(exact(got), whole(before)) {
			t.Errorf("a transfer that was under way gave %d records", len(got))
		}

		after := version(t, 6, "www TXT six")
		publish(2, after)
		publish(1, version(t, 9, "")) // the old keyspace no longer counts
		if got := f.fetch(ixfr(5), func() {}); !slices.Equal(exact(got), whole(after)) {
			t.Errorf("serial 5 stands for two zones, but an IXFR from it gave %v", got)
		}
		publish(2, version(t, 7, "www TXT seven"))
		if got := f.fetch(ixfr(6), func() {}); len(got) != 6 {
			t.Errorf("an IXFR within the new keyspace gave %v", got)
		}
	})
}
