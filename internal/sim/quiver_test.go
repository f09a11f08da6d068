package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/overlay"
)

// These benchmarks rerun experiments of Quiver (Samar, 2006). They count, in
// virtual time, and give the mean of as many trees as -benchtime asks for.

// spread returns delays for one region, 1 to 9 ms between any two proxies.
func spread(random *rand.Rand, n int) func(a, b int) time.Duration {
	access := make([]time.Duration, n)
	for i := range access {
		access[i] = time.Duration(500+random.IntN(4000)) * time.Microsecond
	}
	return func(a, b int) time.Duration { return access[a] + access[b] }
}

// randomBinary gives each proxy in turn one of the free places, all equally likely.
func randomBinary(random *rand.Rand, n int) topology {
	t := topology{parents: make([]int, n), delay: spread(random, n)}
	free := []int{0, 0}
	for i := 1; i < n; i++ {
		place := random.IntN(len(free))
		t.parents[i], free[place] = free[place], i
		free = append(free, i)
	}
	return t
}

// every calls f at random times, with a mean interval, until the clients stop.
func (s *stage) every(mean time.Duration, f func()) {
	s.After(time.Duration(s.random.ExpFloat64()*float64(mean)), func() {
		if !s.stopped {
			f()
			s.every(mean, f)
		}
	})
}

// keepHosted has a proxy's own clients outweigh all other readers of an object. So
// migration keeps it there, and brings it back when a move has sent it to the root.
func (s *stage) keepHosted(o *object, p *proxy) {
	s.every(defaultLease/6, func() {
		if p.up() {
			read := overlay.Read{Object: o.id, Level: overlay.Linearizable, Clients: 1000, Timeout: defaultLease}
			p.read(read, func(overlay.Reply[state]) {})
		}
	})
}

// groupPaths returns the mean path between two members of a group, and the mean of each group's longest.
func groupPaths(groups [][]*proxy) (mean, diameter float64) {
	pairs := 0
	for _, group := range groups {
		longest := 0
		for i, a := range group {
			for _, b := range group[:i] {
				mean += float64(distance(a, b))
				longest = max(longest, distance(a, b))
				pairs++
			}
		}
		diameter += float64(longest)
	}
	return mean / float64(pairs), diameter / float64(len(groups))
}

// BenchmarkQuiverGroups is the workload of §5.7.3. To access a proxy is to make a
// linearizable read of the object that it hosts.
func BenchmarkQuiverGroups(b *testing.B) {
	const (
		n, groupSize, withinGroup = 40, 4, 80
		accessEvery               = 250 * time.Millisecond
		minutes, lastMinutes      = 60, 10
	)
	sums, seed := map[string]float64{}, *firstSeed
	for ; b.Loop(); seed++ {
		random := rand.New(rand.NewPCG(seed, 1))
		s := newStage(b, seed, randomBinary(random, n), slices.Repeat([]mode{onDemand}, n)...)
		s.maxChildren = 2
		s.begin()
		var groups [][]*proxy
		for members := range slices.Chunk(random.Perm(n), groupSize) {
			var group []*proxy
			for _, i := range members {
				p, c := s.proxies[i], &client{number: i + 1, timeout: defaultLease}
				group = append(group, p)
				s.keepHosted(s.objects[i], p)
				s.every(accessEvery, func() {
					inside, target := s.percent(withinGroup), i
					for target == i || slices.Contains(members, target) != inside {
						target = s.random.IntN(n)
					}
					s.read(c, p, s.objects[target], overlay.Linearizable, func(state, error) {})
				})
			}
			groups = append(groups, group)
		}
		path, diameter := groupPaths(groups)
		sums["path-before"] += path
		sums["diameter-before"] += diameter
		var course []string
		for minute := 1; minute <= minutes; minute++ {
			moves := s.moves
			s.runFor(time.Minute)
			s.within(time.Minute, "the tree is whole, and keeps the bound", s.tidy)
			if minute > minutes-lastMinutes {
				sums["late-moves"] += float64(s.moves - moves)
			}
			if minute%10 == 0 {
				now, _ := groupPaths(groups)
				sums[fmt.Sprintf("path-%02dmin", minute)] += now
				course = append(course, fmt.Sprintf("%.2f (%d)", now, s.moves))
			}
		}
		b.Logf("seed %d: a path of %.2f, and every ten minutes (with moves) %v", seed, path, course)
		_, diameter = groupPaths(groups)
		sums["diameter-after"] += diameter
		sums["moves"] += float64(s.moves)
		s.end()
	}
	for unit, sum := range sums {
		b.ReportMetric(sum/float64(seed-*firstSeed), unit)
	}
}

// growing adds each proxy under an earlier one that has room, with odds that rise
// with its number: Quiver prefers recent parents, and does not say by how much.
func growing(random *rand.Rand, n, maxChildren int) topology {
	t := topology{parents: make([]int, n), delay: spread(random, n)}
	children := make([]int, n)
	for i := 1; i < n; {
		parent := max(random.IntN(i), random.IntN(i))
		if children[parent] < maxChildren {
			t.parents[i] = parent
			children[parent]++
			i++
		}
	}
	return t
}

// repairLoad kills proxies, and gives the rest 15 s, in which they must form one tree.
// It adds to each proxy's load the connections that it takes meanwhile: probes and new
// children, but not a child's routine probe of a parent that gives it a lease.
func (s *stage) repairLoad(victims []*proxy, load []int) (healed time.Duration) {
	const round = 15 * time.Second
	s.onReach = func(from, to *proxy) {
		if from.uplink == nil || from.uplink.peer.proxy != to || !from.node.Standing().Leased {
			load[to.index]++
		}
	}
	for _, p := range victims {
		s.kill(p)
	}
	healed = s.within(round, "the rest form one tree", s.whole)
	s.runFor(round - healed)
	return healed
}

// BenchmarkQuiverRepair has the failures of §4.6, on trees of up to that section's largest size.
// The second kind of run kills just one proxy: the root's child with the most below it.
func BenchmarkQuiverRepair(b *testing.B) {
	kinds := []struct {
		name    string
		victims func(*stage) [][]*proxy
	}{{"fifty", (*stage).fiftyInTens}, {"top", (*stage).topProxy}}
	for _, kind := range kinds {
		for _, n := range []int{150, 600, 2500} {
			b.Run(fmt.Sprint(kind.name, "/", n), func(b *testing.B) { benchmarkRepair(b, n, kind.victims) })
		}
	}
}

func benchmarkRepair(b *testing.B, n int, victims func(*stage) [][]*proxy) {
	var busiest, root, worst int
	var slowest time.Duration
	seed := *firstSeed
	for ; b.Loop(); seed++ {
		s, load := grownStage(b, seed, n), make([]int, n)
		for _, round := range victims(s) {
			slowest = max(slowest, s.repairLoad(round, load))
		}
		busiest += slices.Max(load)
		root += load[0]
		worst = max(worst, slices.Max(load))
	}
	trees := float64(seed - *firstSeed)
	b.ReportMetric(float64(busiest)/trees, "busiest")
	b.ReportMetric(float64(worst), "busiest-of-all")
	b.ReportMetric(float64(root)/trees, "root")
	b.ReportMetric(slowest.Seconds(), "s-to-one-tree")
}

func TestScenarioFiftyFailInTens(t *testing.T) {
	s := grownStage(t, *firstSeed, 150)
	for _, round := range s.fiftyInTens() {
		s.repairLoad(round, make([]int, len(s.proxies)))
	}
	s.within(time.Minute, "the bound holds", s.tidy)
}

func TestScenarioSubtreeDoesNotSwampTheRoot(t *testing.T) {
	const n = 300
	s, load := grownStage(t, *firstSeed, n), make([]int, n)
	top := s.topProxy()[0][0]
	top.isolatedUntil = s.Now + defaultLease // so that all below it lose their leases
	if s.repairLoad([]*proxy{top}, load); slices.Max(load) > n/2 {
		t.Errorf("the busiest proxy took %d connections, and the root %d", slices.Max(load), load[0])
	}
}

func grownStage(t testing.TB, seed uint64, n int) *stage {
	s := newStage(t, seed, growing(rand.New(rand.NewPCG(seed, 1)), n, shape.DefaultMaxChildren), everywhere)
	s.begin()
	return s
}

func (s *stage) fiftyInTens() [][]*proxy {
	var victims []*proxy
	for _, i := range s.random.Perm(len(s.proxies) - 1)[:50] {
		victims = append(victims, s.proxies[i+1])
	}
	return slices.Collect(slices.Chunk(victims, 10))
}

func (s *stage) topProxy() [][]*proxy {
	below := make([]int, len(s.proxies))
	for i := len(below) - 1; i > 0; i-- {
		below[s.parents[i]] += below[i] + 1
	}
	top := 1 + slices.Index(below[1:], slices.Max(below[1:]))
	return [][]*proxy{{s.proxies[top]}}
}
