package placement

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/overlay"
)

func newTerms(t testing.TB, o Options) *Terms {
	t.Helper()
	terms, err := NewTerms(o)
	if err != nil {
		t.Fatal(err)
	}
	return terms
}

// read is a keyspace of a GB, with so many reads a second from home, east and west.
func read(id int, rates ...float64) overlay.Load {
	load := overlay.Load{Object: idOf(id), Size: gigabyte, Hosted: true, Watched: defaultPeriod}
	for j, rate := range rates {
		reads := rate * defaultPeriod.Seconds()
		polls := reads * float64(min(j, 1))
		load.Sources = append(load.Sources, overlay.Source{From: overlay.Link(j), Reads: reads, Polls: polls, Bytes: 1000 * polls})
	}
	return load
}

func with(load overlay.Load, change func(*overlay.Load)) overlay.Load {
	change(&load)
	return load
}

// perMonth is the cost of one reply a second, at a price of 1.
const perMonth = 1000 * 30 * 24 * 3600 / gigabyte

func TestPlan(t *testing.T) {
	type loads = []overlay.Load
	three := loads{read(0, 0, 5, 1), read(1, 0, 9, 1), read(2, 0, 1, 3)}
	for name, c := range map[string]struct {
		o         Options
		loads     loads
		forbidden string
		// want has the moves of each plan, when none of them is ever made.
		want []string
		cost float64
	}{
		"a majority attracts":    {o: Options{Fraction: 1}, loads: append(three[:3:3], read(3, 1, 2, 1)), want: []string{"0e 1e 2w"}},
		"fraction":               {o: Options{Fraction: 0.7}, loads: three, want: []string{"0e 1e"}},
		"milliseconds, not hops": {loads: loads{read(0, 0, 2), read(1, 0, 0, 50)}, want: []string{"0e"}},
		"a move pays for its copy": {
			o:     Options{Budget: 1, StoragePrices: []string{"home=2"}, LinkPrices: []string{"home:*=1"}},
			loads: loads{read(0)}, want: []string{""}, cost: 2,
		},
		"a holder needs no copy": {
			o:     Options{Budget: 1, StoragePrices: []string{"home=2"}, LinkPrices: []string{"home:*=1"}},
			loads: loads{with(read(0), func(l *overlay.Load) { l.Holders = []overlay.Link{2} })}, want: []string{"0w"},
		},
		"always one move": {loads: three, want: []string{"1e"}},
		"least activity":  {o: Options{Fraction: 1, LeastReads: 6}, loads: three, want: []string{"0e 1e"}},
		"pinned, or just come": {o: Options{Fraction: 1}, want: []string{""}, loads: loads{
			with(three[0], func(l *overlay.Load) { l.Pinned = true }), with(three[1], func(l *overlay.Load) { l.Watched = time.Second }),
		}},
		"forbidden there": {o: Options{Fraction: 1}, loads: three, forbidden: "1e", want: []string{"0e 2w"}},
		"forbidden here":  {o: Options{LeastReads: 99}, loads: three, forbidden: "0h 0e 1h 2h 2e 2w", want: []string{"0w 1e"}},
		"a full neighbour": {
			o: Options{Fraction: 1, Capacities: []string{"east=1"}}, loads: three, want: []string{"1e 2w", "2w", "1e 2w"},
		},
		"over capacity": {
			o:     Options{Fraction: 1, Capacities: []string{"home=2"}},
			loads: loads{read(0, 9), read(1, 3, 0, 1), read(2, 9)}, want: []string{"1w"},
		},
		"room for a full neighbour": {
			o:     Options{Fraction: 1, Capacities: []string{"home=3", "east=1"}},
			loads: loads{read(0, 0, 9), read(1, 3, 0, 1), read(2, 9)}, want: []string{"0e", "1w"},
		},
		"as many leave as can": {
			o:     Options{Fraction: 1, LeastReads: 1, Capacities: []string{"home=1"}},
			loads: loads{read(0), read(1, 3, 0, 1), read(2)}, want: []string{"1w"},
		},
		"storage": {
			o: Options{Fraction: 1, Budget: 3, StoragePrices: []string{"cloud=2"}}, loads: three, want: []string{"1e"}, cost: 2,
		},
		"one poll for each round trip": {
			o:     Options{Budget: 11 * perMonth, LinkPrices: []string{"cloud:home=1"}},
			loads: loads{read(0, 50, 60)}, want: []string{"0e"}, cost: 10 * perMonth,
		},
		"relayed replies count": {
			o:     Options{Budget: 4 * perMonth, LinkPrices: []string{"east:home=1", "home:west=1"}},
			loads: loads{read(0, 2, 9), with(read(1, 0, 0, 3), func(l *overlay.Load) { l.Hosted = false })},
			want:  []string{""}, cost: (3 + 9*0.096) * perMonth,
		},
		"the least cost when over budget": {
			o:     Options{LinkPrices: []string{"1", "home:east=20"}},
			loads: loads{read(0, 2, 1)}, want: []string{"0e"}, cost: 2 * (1 + 20*0.096) * perMonth,
		},
	} {
		planner := Planner{Terms: newTerms(t, c.o)}
		label := func(id overlay.ID, place int) string { return fmt.Sprintf("%d%c", id[7], "hew"[place]) }
		for _, want := range c.want {
			plan, err := planner.Plan(Situation{
				Places:    []Place{{Site: Site{Name: "home"}}, {Site{"east", "cloud"}, 1, 100 * time.Millisecond}, {Site{"west", "cloud"}, 2, 0}},
				Allowance: c.o.Budget / Month.Seconds(), Loads: slices.Clone(c.loads),
				Forbidden: func(id overlay.ID, place int) bool { return strings.Contains(c.forbidden, label(id, place)) },
			}, Limit{})
			var moves []string
			for _, m := range plan.Moves {
				moves = append(moves, label(m.Object, int(m.To)))
			}
			cost := plan.Cost * Month.Seconds()
			if got := strings.Join(moves, " "); err != nil || got != want || !near(cost, c.cost) || plan.OverBudget != (c.cost > c.o.Budget) {
				t.Errorf("%s: moved %q for %v (%+v, %v), want %q for %v", name, got, cost, plan.Solution, err, want, c.cost)
			}
		}
	}
}

func TestCopiesUseTheAllowanceUntilTheyAreSpreadThin(t *testing.T) {
	// The one copy costs 12 a month at the first period's pace, and the move 2.
	const copied = 12 * gigabyte * float64(defaultPeriod) / float64(Month)
	planner := Planner{Terms: newTerms(t, Options{LinkPrices: []string{"home:west=1"}, StoragePrices: []string{"east=2"}})}
	for i, want := range []struct {
		cost, hops float64
		over       bool
	}{{12, 0, true}, {6, 0, true}, {4, 0, false}, {3 + 2, 5, false}} {
		load := read(0, 0, 5, 0)
		if i == 0 {
			load.Sources[2].Copies = copied
		}
		plan, err := planner.Plan(Situation{
			Places:    []Place{{Site: Site{Name: "home"}}, {Site{Name: "east"}, 1, time.Second}, {Site{Name: "west"}, 2, 0}},
			Allowance: 5.5 / Month.Seconds(), Loads: []overlay.Load{load},
			Forbidden: func(_ overlay.ID, place int) bool { return place == 2 },
		}, Limit{})
		if cost := plan.Cost * Month.Seconds(); err != nil || !near(cost, want.cost) || plan.OverBudget != want.over ||
			plan.Hops != want.hops || plan.Gain != 1000*want.hops {
			t.Errorf("period %d: a cost of %v in %+v, %v; want %+v", i, cost, plan, err, want)
		}
	}
}

func TestEveryProxyHasAPlan(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 3))
		p := randomProxy(t, random, 1+random.IntN(60))
		forbidden := random.Uint64() & random.Uint64()
		p.Forbidden = func(id overlay.ID, place int) bool { return forbidden>>((int(id[7])*7+place)%64)&1 == 1 }
		s, err := solve(t, p.program(), Limit{Steps: 10_000})
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		for i, place := range s.Places {
			if place != here && p.Forbidden(idOf(i), place) {
				t.Fatalf("seed %d: keyspace %d goes where it is forbidden", seed, i)
			}
		}
	}
}

func TestGlobalProgram(t *testing.T) {
	// A chain a, b, c, in which a poll takes 100 ms a link and only c charges.
	tree := []Node{{Site: Site{Name: "a"}}, {Site{Name: "b"}, 0, 100 * time.Millisecond}, {Site{Name: "c"}, 1, 100 * time.Millisecond}}
	const polls = 10 * perMonth * bareSize / 1000
	for _, c := range []struct {
		budget          float64
		forbidden, want int
		hops            float64
	}{{1 + 1.01*polls, -1, 2, 45}, {1 + 0.99*polls, -1, 1, 60}, {1, 1, 0, 85}} {
		terms := newTerms(t, Options{Budget: c.budget, LinkPrices: []string{"c:*=1"}, StoragePrices: []string{"c=1"}})
		demand := Demand{Size: gigabyte, Reads: []float64{20, 5, 40}, Forbidden: func(node int) bool { return node == c.forbidden }}
		if s, err := solve(t, Global(terms, tree, []Demand{demand}), Limit{}); err != nil || s.Places[0] != c.want || s.Gain != -100*c.hops {
			t.Errorf("%+v: got %+v, %v", c, s, err)
		}
	}
}

func TestTerms(t *testing.T) {
	tree := []Site{{"a", "cloud"}, {"b", "cloud"}, {"c", ""}}
	terms := newTerms(t, Options{Budget: 8 * Month.Seconds(), Shares: []string{"cloud=4", "b=3"}, LinkPrices: []string{"clod:*=1"}})
	if got := terms.Allowances(tree); !slices.Equal(got, []float64{4, 3, 1}) {
		t.Errorf("the allowances are %v", got)
	}
	if got := terms.Unknown(tree); !slices.Equal(got, []string{"clod"}) {
		t.Errorf("the unknown names are %q", got)
	}
	for want, o := range map[string]Options{
		"budget of NaN": {Budget: math.NaN()}, "fraction of 2": {Fraction: 2}, "activity of -1": {LeastReads: -1},
		"period of 1ms": {Period: time.Millisecond}, "deadline of -1ns": {Deadline: -1},
		`"a=1" is not a link price`: {LinkPrices: []string{"a=1"}}, `"a=inf" is not a storage price`: {StoragePrices: []string{"a=inf"}},
		`"=1" is not a share`: {Shares: []string{"=1"}}, `"1.5" is not a capacity`: {Capacities: []string{"1.5"}},
	} {
		if _, err := NewTerms(o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAMoveCostsMoreIfPollsWouldBePaced(t *testing.T) {
	cost := func(paced bool) float64 {
		planner := Planner{Terms: newTerms(t, Options{LinkPrices: []string{"home:east=1"}})}
		plan, err := planner.Plan(Situation{
			Places:    []Place{{Site: Site{Name: "home"}}, {Site{Name: "east"}, 1, time.Second}},
			Allowance: 1, Loads: []overlay.Load{with(read(0, 10, 20), func(l *overlay.Load) { l.Paced = paced })},
			Forbidden: func(overlay.ID, int) bool { return false },
		}, Limit{})
		if err != nil || len(plan.Moves) != 1 {
			t.Fatalf("%+v, %v", plan, err)
		}
		return plan.Cost * Month.Seconds()
	}
	if one, several := cost(false), cost(true); one == 0 || !near(several, 6*one) {
		t.Errorf("it costs %v with one poll in flight, and %v with several", one, several)
	}
}
