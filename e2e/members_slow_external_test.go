//go:build linux && external

package e2e

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/examples"
)

// slowTransfer bounds a transfer that needs 40 s of its link.
const slowTransfer = 4 * time.Minute

// bulkyZone returns the file of a zone with about so many bytes of text, which
// has text at the name "mark".
func bulkyZone(t *testing.T, origin, text string, size int) string {
	const valueSize = 250
	var b strings.Builder
	fmt.Fprintf(&b, "$ORIGIN %s\n$TTL 60\n@ SOA ns.example. admin.example. 1 7200 3600 1209600 60\n", origin)
	fmt.Fprintf(&b, "@ NS ns.example.\nmark TXT %s\n", text)
	for i := range size / (4 * valueSize) {
		value := fmt.Sprintf(" %s-%0*d", text, valueSize-len(text)-1, i)
		fmt.Fprintf(&b, "n%d TXT%s\n", i, strings.Repeat(value, 4))
	}
	return lab.WriteFile(t, origin+"zone", b.String())
}

func awaitMark(t *testing.T, p *lab.Proxy, origin, text string) {
	t.Helper()
	lab.Eventually(t, func() error { return p.Answers("mark."+origin, dns.TypeTXT, `"`+text+`"`) })
}

// newMachineGroup starts a group of three at the default lease. The first leads.
func newMachineGroup(t *testing.T, n *lab.Network) (*lab.Home, []*lab.Machine) {
	home := lab.NewHome(t)
	members := []*lab.Machine{n.Found(home, "p0")}
	members = append(members, n.Join(home, members[0], "p1"), n.Join(home, members[0], "p2"))
	home.Run("apply", lab.WriteFile(t, "example.com.zone", examples.Zone))
	home.Run("root", "add", "p1", "p2")
	home.Run("set", damagedName, "TXT", "steady")
	for _, m := range members {
		awaitText(t, m.Proxy, "steady")
	}
	return home, members
}

// undisturbedBy fails the test if, during work, a member's lease lapses, the first
// member stops leading, or a write to another zone takes a lease.
func undisturbedBy(t *testing.T, home *lab.Home, members []*lab.Machine, work func()) {
	ctx, stop := context.WithCancel(t.Context())
	var watching sync.WaitGroup
	defer watching.Wait()
	defer stop()
	for _, m := range members {
		watching.Go(func() {
			for pace := time.Tick(50 * time.Millisecond); ctx.Err() == nil; <-pace {
				if err := answersText(m.Proxy, "steady", false); err != nil {
					t.Errorf("a lease has lapsed: %v", err)
					return
				}
			}
		})
	}
	watching.Go(func() {
		var slowest time.Duration
		count := 0
		for pace := time.Tick(500 * time.Millisecond); ctx.Err() == nil; <-pace {
			count++
			began := time.Now()
			if o := home.Try("set", "other.example.com.", "TXT", fmt.Sprint(count)); o.Status != 0 {
				t.Errorf("a write to another zone failed: %s", o.Stderr)
				return
			}
			slowest = max(slowest, time.Since(began))
		}
		t.Logf("the slowest of %d writes to another zone took %v", count, slowest)
		if slowest >= defaultLease {
			t.Errorf("that is not under %v", defaultLease)
		}
	})
	began := time.Now()
	work()
	t.Logf("the transfer took %v", time.Since(began))
	if strings.Contains(members[0].Log(), "no longer leading") {
		t.Error("the group has lost its leader")
	}
}

// awaitSlowly is [lab.Eventually] for what takes a slow link a while.
func awaitSlowly(t *testing.T, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(slowTransfer)
	for pace := time.Tick(250 * time.Millisecond); !done(); <-pace {
		if t.Failed() || time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func TestALargeChangeBetweenSlowMembersDisturbsNothing(t *testing.T) {
	t.Parallel()
	lab.Isolate(t, func(n *lab.Network) {
		home, members := newMachineGroup(t, n)
		file := bulkyZone(t, "bulky.example.", "large", 3_000_000)
		for _, m := range members[1:] {
			m.Slow("600kbit")
		}
		undisturbedBy(t, home, members, func() {
			apply := lab.Spawn(t, "apply", home.Command("apply", file))
			awaitSlowly(t, "apply", func() bool { return !apply.Running() })
			if status := apply.Wait(); status != 0 {
				t.Fatalf("apply exited with %d", status)
			}
			for _, m := range members {
				must(t, m.Answers("mark.bulky.example.", dns.TypeTXT, `"large"`))
			}
		})
	})
}

func TestASlowMemberCatchesUpAndDisturbsNothing(t *testing.T) {
	t.Parallel()
	lab.Isolate(t, func(n *lab.Network) {
		home, members := newMachineGroup(t, n)
		behind := members[2]
		home.Run("apply", bulkyZone(t, "bulky.example.", "small", 0))
		home.Run("policy", "bulky.example.", "replicas=demand") // so that only the log brings it
		behind.Stop()
		home.Run("apply", bulkyZone(t, "bulky.example.", "large", 6_000_000))
		home.Run("set", "last.example.com.", "TXT", "end-of-the-backlog")
		behind.Slow("1200kbit")
		behind.Start()
		awaitText(t, behind.Proxy, "steady")
		undisturbedBy(t, home, members, func() {
			awaitSlowly(t, "the member's log", func() bool {
				return bytes.Contains(readFile(t, raftLog(behind.Proxy)), []byte("end-of-the-backlog"))
			})
		})
		members[1].Stop()
		home.Run("set", damagedName, "TXT", "with-its-vote")
	})
}
