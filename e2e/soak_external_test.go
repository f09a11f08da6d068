//go:build linux && external

package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/e2e/internal/workload"
)

var (
	soakTime = flag.Duration("soak", 20*time.Second, "how long TestSoak runs")
	soakSeed = flag.Uint64("soak-seed", 1, "decides TestSoak's faults and migrations")
)

const (
	soakLease = 2 * time.Second
	soakRound = 15 * time.Second
	soakPace  = 200 * time.Millisecond
	soakRoots = 3
)

// spared are a member of the group, an inner proxy and an edge. They are never
// killed, so a leak has the whole run to show.
var spared = []int{2, 3, 6}

type soak struct {
	*fleet
	random *rand.Rand
	// nomads are the zones whose reads go to a host, and so can move it.
	zones, nomads []*workload.Zone
	report        *soakReport
}

// TestSoak harms one of seven proxies in each round, and then checks that round's history.
func TestSoak(t *testing.T) {
	if deadline, ok := t.Deadline(); ok && time.Until(deadline) < *soakTime+2*lab.Patience {
		t.Fatalf("-soak %v would outlast the test's time: add -timeout 0", *soakTime)
	}
	s := newSoak(t)
	s.report = startSoakReport(t, s.proxies, s.zones)
	defer s.report.finish()
	pace := min(soakRound, *soakTime/2)
	for round, began := 0, time.Now(); time.Since(began) < *soakTime && !t.Failed(); round++ {
		end := time.Now().Add(pace)
		s.Attract(s.nomads[round%len(s.nomads)], s.random.IntN(len(s.proxies)))
		fault := s.harm(round)
		time.Sleep(time.Until(end)) // steady load for the rest of the round
		ops, err := s.Checkpoint()
		if err != nil {
			t.Fatalf("round %d, with %s: %v", round, fault, err)
		}
		s.report.addRound(fault, ops)
	}
}

// newSoak starts p0 over p1 and p2, which are the root group; p3 under p0, over
// p5 and p6; and p4 under p1. Repairs move them, and regions bring them back.
func newSoak(t *testing.T) *soak {
	s := &soak{fleet: &fleet{t: t, home: lab.NewHome(t)}, random: rand.New(rand.NewPCG(*soakSeed, 0))}
	flags := func(more ...string) []string {
		return append(more, "--lease", soakLease.String(), "--migration-window=2s", "--workers=1")
	}
	root := s.home.Found("p0", flags("--region=core")...)
	s.proxies = []*lab.Proxy{root}
	for i, p := range []struct {
		parent int
		flags  []string
	}{
		{0, flags("--region=core")}, {0, flags("--region=core")},
		{0, flags("--region=east", "--link-delay=2ms")}, {1, flags("--region=west", "--link-delay=2ms")},
		{3, flags("--region=east", "--fixed-parent")}, {3, flags("--region=east", "--fixed-parent")},
	} {
		s.proxies = append(s.proxies, s.home.Join(s.proxies[p.parent], fmt.Sprint("p", i+1), p.flags...))
	}
	for i, policy := range [][]string{
		{"replicas=demand", "level=cluster"},
		{"replicas=demand", "level=fresh"},
		{"replicas=all", "level=fresh"},
		{"replicas=all", "level=linearizable", "cut-off=fail"},
		{"replicas=demand", "level=bounded=100ms"},
		{"replicas=demand", "level=local"},
	} {
		s.zones = append(s.zones, workload.NewZone(t, s.home, root, fmt.Sprintf("z%d.example.", i), policy...))
	}
	s.nomads = s.zones[:2]
	s.home.Run("root", "add", "p1", "p2")
	s.Workload = workload.StartMix(t, soakLease, s.proxies, s.zones, workload.Mix{Pace: soakPace, Tellers: 3})
	s.AwaitUpdates(s.except()...)
	return s
}

// harm strikes the leader, a proxy outside the group and any proxy by turns, and
// returns once all take updates again.
func (s *soak) harm(round int) (fault string) {
	leader := s.leader()
	victim := []int{leader, soakRoots + s.random.IntN(len(s.proxies)-soakRoots), s.random.IntN(len(s.proxies))}[round%3]
	signal := []syscall.Signal{syscall.SIGKILL, syscall.SIGKILL, syscall.SIGSTOP, syscall.SIGTERM}[s.random.IntN(4)]
	if slices.Contains(spared, victim) {
		signal = syscall.SIGSTOP
	}
	p := s.proxies[victim]
	s.Fault(func() {
		outage := time.After(3 * soakLease / 2) // every lease that it touches ends
		if signal == syscall.SIGTERM {
			p.Stop()
		} else {
			p.Signal(signal)
		}
		s.AwaitUpdates(s.except(victim)...)
		if <-outage; signal == syscall.SIGSTOP {
			p.Signal(syscall.SIGCONT)
		} else {
			p.Wait()
			p.Start()
		}
		s.AwaitUpdates(s.except()...)
	})
	fault = map[syscall.Signal]string{syscall.SIGKILL: "kill -9", syscall.SIGSTOP: "SIGSTOP", syscall.SIGTERM: "SIGTERM"}[signal]
	switch {
	case victim == leader:
		return fault + " of the leader"
	case victim < soakRoots:
		return fault + " of a follower"
	}
	return fault + " of another"
}
