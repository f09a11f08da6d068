//go:build linux && external

package e2e

import (
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/e2e/internal/workload"
	"github.com/loko-dns/loko/internal/sim/history"
)

// These tests assert times, at the default lease.
const (
	defaultLease = 3 * time.Second
	recoveryTime = 10 * time.Second
)

// A fleet is a tree under a workload, whose history is checked at the end.
type fleet struct {
	*workload.Workload
	t       *testing.T
	home    *lab.Home
	proxies []*lab.Proxy
}

// newFleet starts a founder, and a proxy under each of the parents, which are
// indexes. The first few proxies are the root.
func newFleet(t *testing.T, roots int, parents ...int) *fleet {
	t.Parallel()
	f := &fleet{t: t, home: lab.NewHome(t)}
	f.proxies = []*lab.Proxy{f.home.Found("p0")}
	for i, parent := range parents {
		f.proxies = append(f.proxies, f.home.Join(f.proxies[parent], fmt.Sprint("p", i+1)))
	}
	zones := []*workload.Zone{
		workload.NewZone(t, f.home, f.proxies[0], "all.example.", "replicas=all", "level=fresh"),
		workload.NewZone(t, f.home, f.proxies[0], "other.example.", "replicas=all", "level=fresh"),
	}
	f.Workload = workload.Start(t, defaultLease, f.proxies, zones)
	if roots > 1 {
		add := []string{"root", "add"}
		for _, p := range f.proxies[1:roots] {
			add = append(add, p.Name)
		}
		f.Fault(func() { f.home.Run(add...) })
	}
	f.AwaitUpdates(f.except()...)
	return f
}

// except returns the indexes of all proxies but some.
func (f *fleet) except(some ...int) (rest []int) {
	for i := range f.proxies {
		if !slices.Contains(some, i) {
			rest = append(rest, i)
		}
	}
	return rest
}

// leader returns the root, as the last proxy knows it.
func (f *fleet) leader() (index int) {
	lab.Eventually(f.t, func() error {
		s := f.proxies[len(f.proxies)-1].Status()
		if len(s.Voters) == 0 {
			return fmt.Errorf("%s knows no leader", s.Name)
		}
		index = slices.IndexFunc(f.proxies, func(p *lab.Proxy) bool { return p.Name == s.Path[0].Name })
		return nil
	})
	return index
}

// awaitCurrent waits until some proxies take updates and give unmarked answers.
func (f *fleet) awaitCurrent(proxies ...int) {
	since := f.Now()
	f.AwaitUpdates(proxies...)
	for _, p := range proxies {
		f.awaitQueries(1, p, func(op workload.Op) bool { return op.Call > since && !op.Stale })
	}
}

func (f *fleet) awaitQueries(n, proxy int, match func(workload.Op) bool) {
	lab.Eventually(f.t, func() error {
		if got := f.Count(func(op workload.Op) bool { return op.DNS && op.Proxy == proxy && op.Outcome == history.OK && match(op) }); got < n {
			return fmt.Errorf("p%d has answered %d of %d such queries", proxy, got, n)
		}
		return nil
	})
}

// recovers fails unless some proxies are current again in time.
func (f *fleet) recovers(from string, harm func(), proxies ...int) {
	began := f.Now()
	harm()
	f.awaitCurrent(proxies...)
	took := f.Now() - began
	if f.t.Logf("current again %v after %s", took.Round(time.Millisecond), from); took > recoveryTime {
		f.t.Errorf("that is over %v", recoveryTime)
	}
}

// allAnswered fails if a DNS query within a span of time got no answer.
func (f *fleet) allAnswered(from, to time.Duration, proxies ...int) (answered int) {
	f.t.Helper()
	count := func(match func(workload.Op) bool) int {
		return f.Count(func(op workload.Op) bool {
			return op.DNS && slices.Contains(proxies, op.Proxy) && op.Call >= from && op.Return <= to && match(op)
		})
	}
	if lost := count(func(op workload.Op) bool { return op.Unanswered }); lost > 0 {
		f.t.Errorf("%d queries at the proxies %v got no answer", lost, proxies)
	}
	return count(func(op workload.Op) bool { return op.Outcome == history.OK })
}

// check waits for every proxy to be current, and checks the history.
func (f *fleet) check() {
	f.t.Helper()
	f.awaitCurrent(f.except()...)
	if err := f.Check(); err != nil {
		f.t.Fatal(err)
	}
	f.t.Logf("checked %d acknowledged updates among %d operations",
		f.Count(func(op workload.Op) bool { return op.Kind == history.Update && op.Outcome == history.OK }),
		f.Count(func(workload.Op) bool { return true }))
}

func TestFailoverFromAnInnerProxy(t *testing.T) {
	f := newFleet(t, 1, 0, 1, 1)
	inner := f.proxies[1]
	if children := inner.Status().Children; len(children) != 2 {
		t.Fatalf("the inner proxy's children are %v", children)
	}
	f.Fault(func() {
		f.recovers("kill -9 of the parent", inner.Kill, 2, 3)
		inner.Start()
	})
	f.check()
}

func TestFailoverFromAKilledLeader(t *testing.T) {
	f := newFleet(t, 3, 0, 0, 0)
	for range 2 {
		leader, began := f.leader(), f.Now()
		f.Fault(func() {
			f.recovers("kill -9 of the leader", f.proxies[leader].Kill, f.except(leader)...)
			f.proxies[leader].Start()
		})
		f.allAnswered(began, f.Now(), f.except(leader)...)
		f.awaitCurrent(leader)
	}
	f.check()
}

// The history shows any old answer that is not marked, and any acknowledgement
// of an update that the group does not have.
func TestFailoverFromAStoppedLeader(t *testing.T) {
	f := newFleet(t, 3, 0, 0, 0)
	leader := f.leader()
	f.Fault(func() {
		f.recovers("SIGSTOP of the leader", func() { f.proxies[leader].Signal(syscall.SIGSTOP) }, f.except(leader)...)
		f.proxies[leader].Signal(syscall.SIGCONT)
	})
	f.check()
}

func TestFailoverWithEveryRootDown(t *testing.T) {
	const edge, queries = 3, 50
	f := newFleet(t, 3, 0, 0, 0)
	roots, answered := f.proxies[:edge], 0
	goesOn := func() {
		began := f.Now()
		f.awaitQueries(queries, edge, func(op workload.Op) bool { return op.Call > began && op.Stale })
		answered += f.allAnswered(began, f.Now(), edge)
	}
	f.Fault(func() {
		for _, p := range roots {
			p.Kill()
		}
		goesOn()
		f.proxies[edge].Kill()
		f.proxies[edge].Start()
		goesOn()
		t.Logf("%d queries were answered with no root", answered)
		f.recovers("the start of all roots", func() {
			for _, p := range roots {
				p.Start()
			}
		}, f.except()...)
	})
	f.check()
}

func TestFailoverFromAStoppedEdge(t *testing.T) {
	const edge, slow = 3, defaultLease / 3
	f := newFleet(t, 1, 0, 0, 1)
	began, resumed := f.Now(), time.Duration(0)
	f.Fault(func() {
		f.proxies[edge].Signal(syscall.SIGSTOP)
		f.AwaitUpdates(f.except(edge)...)
		resumed = f.Now()
		for f.Now() < resumed+defaultLease+slow { // long enough to meet a second delay
			f.AwaitUpdates(f.except(edge)...)
		}
		f.proxies[edge].Signal(syscall.SIGCONT)
	})
	var first, later, read time.Duration
	f.Count(func(op workload.Op) bool {
		switch took := op.Return - op.Call; {
		case op.Proxy == edge || op.Return < began:
		case op.Kind != history.Update:
			read = max(read, took)
			if op.Outcome != history.OK {
				t.Errorf("a read elsewhere failed: %v", op)
			}
		case op.Call < resumed:
			first = max(first, took)
		default:
			later = max(later, took)
		}
		return false
	})
	t.Logf("the slowest write took %v at first and %v afterwards, and the slowest read elsewhere %v", first, later, read)
	if first < slow || first > defaultLease+slow || later > slow || read > slow {
		t.Errorf("want about %v once, and otherwise under %v", defaultLease, slow)
	}
	f.check()
}

func TestFailoverInARollingRestart(t *testing.T) {
	f := newFleet(t, 3, 0, 0, 0, 1, 3, 3)
	began, answered := f.Now(), 0
	for i, p := range f.proxies {
		from := f.Now()
		f.Fault(func() {
			p.Stop()
			p.Start()
		})
		up := f.Now()
		f.awaitCurrent(f.except()...)
		answered += f.allAnswered(from, f.Now(), f.except(i)...) + f.allAnswered(up, f.Now(), i)
	}
	t.Logf("seven restarts took %v, in which %d queries were answered and %d of them marked stale", (f.Now() - began).Round(time.Millisecond),
		answered, f.Count(func(op workload.Op) bool { return op.Stale && op.Call > began }))
	f.check()
}
