//go:build unix

package e2e

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/e2e/internal/workload"
	"github.com/loko-dns/loko/internal/sim/history"
)

// The proxies of checkHistory: root > inner > leaf, and root > side.
const (
	atRoot = iota
	atInner
	atLeaf
	atSide
)

// A round moves a zone to a host, and then harms a victim.
type round struct {
	host, victim int
	signal       syscall.Signal // SIGKILL or SIGSTOP
}

func TestHistoryUnderFaults(t *testing.T) {
	t.Parallel()
	rounds := []round{
		{atLeaf, atLeaf, syscall.SIGSTOP},
		{atLeaf, atInner, syscall.SIGKILL},
		{atSide, atRoot, syscall.SIGKILL},
		{atInner, atRoot, syscall.SIGSTOP},
	}
	if testing.Short() {
		rounds = rounds[:2]
	}
	checkHistory(t, rounds)
}

func checkHistory(t *testing.T, rounds []round) {
	const lease, window = 500 * time.Millisecond, "--migration-window=2s"
	home := lab.NewHome(t)
	root := home.Found("root", window, "--lease", lease.String())
	// The delays keep polls and pushes in flight long enough to cross.
	inner := home.Join(root, "inner", window, "--link-delay=2ms", "--fixed-parent")
	proxies := []*lab.Proxy{root, inner, home.Join(inner, "leaf", window, "--link-delay=2ms", "--fixed-parent"), home.Join(root, "side", window)}
	var zones []*workload.Zone
	for i, policy := range [][]string{
		{"replicas=all", "level=fresh"},
		{"replicas=demand", "level=fresh"},
		{"replicas=demand", "level=cluster"},
		{"replicas=all", "level=linearizable", "cut-off=fail"},
		{"replicas=demand", "level=bounded=100ms"},
		{"replicas=demand", "level=local"},
	} {
		zones = append(zones, workload.NewZone(t, home, root, fmt.Sprintf("z%d.example.", i), policy...))
	}

	w := workload.Start(t, lease, proxies, zones)
	for i, r := range rounds {
		w.Attract(zones[i%len(zones)], r.host)
		victim := proxies[r.victim]
		w.Fault(func() {
			victim.Signal(r.signal)
			if r.victim != atRoot {
				w.AwaitUpdates(atRoot) // which the victim misses
			}
			time.Sleep(3 * lease / 2) // the length of the fault: every lease that it touches ends
			if r.signal == syscall.SIGKILL {
				victim.Wait()
				victim.Start()
			} else {
				victim.Signal(syscall.SIGCONT)
			}
		})
		w.AwaitUpdates(atRoot, atInner, atLeaf, atSide)
	}
	lab.Eventually(t, func() error { return enoughHappened(w, len(rounds)) })
	if err := w.Check(); err != nil {
		t.Fatal(err)
	}

	ended := func(outcome history.Outcome, updates bool) int {
		return w.Count(func(op workload.Op) bool { return op.Outcome == outcome && (op.Kind == history.Update) == updates })
	}
	stale := w.Count(func(op workload.Op) bool { return op.Stale })
	t.Logf("%d faults; reads: %d answered, %d of them stale, %d failed; updates: %d acknowledged, %d refused, %d unknown",
		len(rounds), ended(history.OK, false), stale, ended(history.Failed, false),
		ended(history.OK, true), ended(history.Failed, true), ended(history.Unknown, true))
	if stale == 0 || ended(history.Failed, false) < len(rounds) {
		t.Error("the clients hardly felt the faults")
	}
}

// enoughHappened demands successes of every kind, in proportion to the faults.
func enoughHappened(w *workload.Workload, faults int) error {
	for kind := history.Update; kind <= history.Local; kind++ {
		for _, overDNS := range []bool{false, kind != history.Update} {
			n := w.Count(func(op workload.Op) bool {
				return op.Kind == kind && op.DNS == overDNS && op.Outcome == history.OK && !op.Stale
			})
			if n < 10*faults {
				return fmt.Errorf("only %d of kind %q succeeded (over DNS: %t)", n, kind, overDNS)
			}
		}
	}
	return nil
}
