//go:build linux && external

package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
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
	machines      []*lab.Machine
	dark          *darkWatch
	// deck holds the blows that are yet to be dealt, before all are shuffled again.
	deck        []blow
	bulkVersion int
}

// A blow is a fault, and the kind of proxy that it is to strike.
type blow struct {
	soakFault
	role string
}

const (
	theLeader = "the leader"
	aFollower = "a follower"
	another   = "another"
)

// TestSoak harms one of seven proxies in each round, and then checks that round's history.
func TestSoak(t *testing.T) {
	if deadline, ok := t.Deadline(); ok && time.Until(deadline) < *soakTime+2*lab.Patience {
		t.Fatalf("-soak %v would outlast the test's time: add -timeout 0", *soakTime)
	}
	lab.Isolate(t, func(n *lab.Network) { newSoak(t, n).run() })
}

func (s *soak) run() {
	t := s.t
	defer func() { t.Logf("running proxies answered %d queries under cut-off=stale", s.dark.answered.Load()) }()
	s.report = startSoakReport(t, s.proxies, s.zones)
	defer s.report.finish()
	pace := min(soakRound, *soakTime/2)
	for round, began := 0, time.Now(); time.Since(began) < *soakTime && !t.Failed(); round++ {
		end := time.Now().Add(pace)
		s.Attract(s.nomads[round%len(s.nomads)], s.random.IntN(len(s.proxies)))
		fault := s.harm()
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
func newSoak(t *testing.T, n *lab.Network) *soak {
	s := &soak{fleet: &fleet{t: t, home: lab.NewHome(t)}, random: rand.New(rand.NewPCG(*soakSeed, 0))}
	flags := func(more ...string) []string {
		return append(more, "--lease", soakLease.String(), "--migration-window=2s", "--workers=1")
	}
	s.machines = []*lab.Machine{n.Found(s.home, "p0", flags("--region=core")...)}
	root := s.machines[0].Proxy
	for i, p := range []struct {
		parent int
		flags  []string
	}{
		{0, flags("--region=core")}, {0, flags("--region=core")},
		{0, flags("--region=east", "--link-delay=2ms")}, {1, flags("--region=west", "--link-delay=2ms")},
		{3, flags("--region=east", "--fixed-parent")}, {3, flags("--region=east", "--fixed-parent")},
	} {
		s.machines = append(s.machines, n.Join(s.home, s.machines[p.parent], fmt.Sprint("p", i+1), p.flags...))
	}
	for _, m := range s.machines {
		s.proxies = append(s.proxies, m.Proxy)
	}
	for range warmBulkVersions {
		s.applyBulk(root)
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
	s.dark = newDarkWatch(t, s.proxies)
	mix := workload.Mix{Pace: soakPace, Tellers: 3, Watch: s.dark.ask}
	s.Workload = workload.StartMix(t, soakLease, s.proxies, s.zones, mix)
	s.AwaitUpdates(s.except()...)
	return s
}

// deal returns the next fault, and its victim. Every fault comes to every role in turn.
func (s *soak) deal() (_ blow, victim int) {
	for {
		if len(s.deck) == 0 {
			s.shuffle()
		}
		b := s.deck[0]
		s.deck = s.deck[1:]
		leader := s.leader()
		victims := slices.DeleteFunc(s.except(), func(p int) bool {
			role := another
			if p == leader {
				role = theLeader
			} else if p < soakRoots {
				role = aFollower
			}
			return role != b.role || b.ends && slices.Contains(spared, p)
		})
		if len(victims) > 0 {
			return b, victims[s.random.IntN(len(victims))]
		}
	}
}

func (s *soak) shuffle() {
	for _, fault := range soakFaults {
		s.deck = append(s.deck, blow{fault, theLeader}, blow{fault, aFollower}, blow{fault, another})
	}
	s.random.Shuffle(len(s.deck), func(i, j int) { s.deck[i], s.deck[j] = s.deck[j], s.deck[i] })
}

// harm strikes one proxy until all others take updates, and returns once it does so too.
func (s *soak) harm() (fault string) {
	b, victim := s.deal()
	fault = b.name + " at " + b.role
	s.t.Logf("%s: %s, %s", time.Now().Format(time.TimeOnly), fault, s.proxies[victim].Name)
	s.Fault(func() {
		outage := time.After(3 * soakLease / 2) // every lease that it touches ends
		answersAgain := func() {}
		if b.stops {
			answersAgain = s.dark.excuse(victim)
		}
		mend := b.begin(s, s.machines[victim])
		s.AwaitUpdates(s.except(victim)...)
		<-outage
		mend()
		answersAgain()
		s.AwaitUpdates(s.except()...)
	})
	return fault
}
