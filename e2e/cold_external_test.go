//go:build linux && external

package e2e

import (
	"flag"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

var coldNames = flag.Int("cold-names", 5000, "the size of the zone in TestAColdEdgeBehindASlowLink")

// askSigned sends one query with the DO bit, and returns how long it took.
func askSigned(p *lab.Proxy, name string, rrtype uint16) (*dns.Msg, time.Duration, error) {
	query := new(dns.Msg).SetQuestion(name, rrtype).SetEdns0(dns.DefaultMsgSize, true)
	query.Id = 1
	return (&dns.Client{Timeout: lab.Patience}).Exchange(query, p.DNS)
}

// The times are logged for docs/internals/measurements.md, and not judged.
func TestAColdEdgeBehindASlowLink(t *testing.T) {
	t.Parallel()
	lab.Isolate(t, func(n *lab.Network) {
		home := lab.NewHome(t)
		root := n.Found(home, "root")
		home.Run("apply", largeZone(t, 1))
		home.Run("policy", largeOrigin, "replicas=demand")
		home.Run("dnssec", "on", largeOrigin)
		if out, err := home.Command("apply", "--yes", largeZone(t, *coldNames)).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out[max(0, len(out)-1000):])
		}
		edge := n.Join(home, root, "edge")
		edge.Slow("1mbit")
		held := edge.Status().Held

		for _, q := range []dns.Question{
			{Name: "absent.", Qtype: dns.TypeA}, {Name: "host77.", Qtype: dns.TypeAAAA}, {Name: "host78.", Qtype: dns.TypeMX},
		} {
			want, _, err := askSigned(root.Proxy, q.Name+largeOrigin, q.Qtype)
			must(t, err)
			lab.Eventually(t, func() error {
				got, took, err := askSigned(edge.Proxy, q.Name+largeOrigin, q.Qtype)
				if err != nil {
					return err
				}
				t.Logf("%s %s: %s in %v", q.Name, dns.Type(q.Qtype), dns.RcodeToString[got.Rcode], took.Round(time.Millisecond))
				if got.String() != want.String() || !strings.Contains(got.String(), "RRSIG") {
					return fmt.Errorf("the edge says\n%v\nand the root\n%v", got, want)
				}
				return nil
			})
		}
		if s := edge.Status(); s.Held != held || root.Status().Counters["polls_received"] > 0 {
			t.Errorf("the edge holds %d more keyspaces, or has asked for one", s.Held-held)
		}
		floodKeepsTheLease(t, edge.Proxy)
	})
}

// floodKeepsTheLease asks for more than the link can carry, for longer than a lease.
func floodKeepsTheLease(t *testing.T, edge *lab.Proxy) {
	const clients, each = 100, 10
	var answered, unleased atomic.Int64
	var flood sync.WaitGroup
	began := time.Now()
	for client := range clients {
		flood.Go(func() {
			for i := range each {
				r, _, err := askSigned(edge, fmt.Sprintf("host%d.absent%d.%s", client, i, largeOrigin), dns.TypeA)
				if err == nil && r.Rcode == dns.RcodeNameError {
					answered.Add(1)
				}
				if client == 0 && !edge.Status().Leased {
					unleased.Add(1)
				}
			}
		})
	}
	flood.Wait()
	t.Logf("a flood: %.0f answers a second", float64(answered.Load())/time.Since(began).Seconds())
	if answered.Load() == 0 || unleased.Load() > 0 {
		t.Errorf("%d queries were answered, and %d times the edge had no lease", answered.Load(), unleased.Load())
	}
}

func TestAColdEdgeUnderAReleasedParentFetchesTheZone(t *testing.T) {
	t.Parallel()
	const names = 1000
	f := newForkLab(t)
	f.home.Run("apply", largeZone(t, names))
	f.home.Run("policy", largeOrigin, "replicas=demand")
	old := f.joinReleased(f.root, "released")
	below := f.home.Join(old, "below", "--fixed-parent")
	lowest := f.home.Join(below, "lowest", "--fixed-parent")
	lab.Eventually(t, func() error { return hasLargeZone(lowest, names) })
	must(t, hasLargeZone(old, names))
	if got := lowest.Status().Counters["excerpts"]; got == 0 || below.Status().Counters["excerpts"] > 0 {
		t.Errorf("the lowest proxy took %d excerpts, or the released one cut some", got)
	}
}
