package sim

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/overlay"
)

const proxiesPerRegion = 100

// regional returns a random tree within the bound on children, in which each
// region has one way out. Messages take 1 to 9 ms within a region, and 40 ms more
// between two.
func regional(seed uint64, n int) topology {
	random := rand.New(rand.NewPCG(seed, 1))
	size := min(proxiesPerRegion, n/2)
	t := topology{parents: make([]int, n), regions: make([]string, n)}
	children, access := make([]int, n), make([]time.Duration, n)
	for i := range n {
		t.regions[i], access[i] = fmt.Sprint("region-", i/size), time.Duration(500+random.IntN(4000))*time.Microsecond
		for i > 0 {
			if i%size == 0 {
				t.parents[i] = random.IntN(size)
			} else {
				t.parents[i] = i - 1 - random.IntN(i%size)
			}
			if children[t.parents[i]] < shape.DefaultMaxChildren {
				children[t.parents[i]]++
				break
			}
		}
	}
	t.delay = func(a, b int) time.Duration {
		if a/size != b/size {
			return access[a] + access[b] + 40*time.Millisecond
		}
		return access[a] + access[b]
	}
	return t
}

// excess counts the children beyond the bound, and the regions' extra ways out.
func (s *stage) excess() (children, exits int) {
	seen := map[string]bool{}
	for i, p := range s.proxies {
		if !p.up() {
			continue
		}
		children += max(p.node.Standing().Children-s.maxChildren, 0)
		if region := s.members[i].Region; p.uplink == nil || s.members[p.uplink.peer.proxy.index].Region != region {
			if seen[region] {
				exits++
			}
			seen[region] = true
		}
	}
	return children, exits
}

func (s *stage) tidy() bool {
	children, exits := s.excess()
	return children+exits == 0 && s.whole()
}

func TestScenarioATenthFails(t *testing.T) {
	s := newStage(t, *firstSeed, regional(*firstSeed, cmp.Or(*proxies, 40)), everywhere, onDemand)
	s.think = time.Second
	s.begin()
	s.start(6)
	s.runFor(defaultLease)
	victims := s.random.Perm(len(s.proxies) - 1)[:len(s.proxies)/10]
	for _, i := range victims {
		s.kill(s.proxies[i+1])
	}
	whole := s.within(20*time.Second, "the rest form one tree", s.whole)
	tidy := whole + s.within(5*time.Minute, "the bound holds, and each region has one way out", s.tidy)
	t.Logf("%d of %d proxies failed: one tree after %v, within the bound and one way out of each region after %v",
		len(victims), len(s.proxies), whole, tidy)
	for _, i := range victims {
		s.proxies[i+1].boot()
	}
	s.end()
}

func TestScenarioAllJoinUnderTheRoot(t *testing.T) {
	tree := regional(*firstSeed, cmp.Or(*proxies, 40))
	clear(tree.parents)
	s := newStage(t, *firstSeed, tree, everywhere)
	s.joining = true
	s.begin()
	t.Logf("within the bound and one way out of each region after %v", s.within(5*time.Minute, "the tree is tidy", s.tidy))
	s.end()
}

func TestScenarioFlattening(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs for minutes of virtual time")
	}
	n := cmp.Or(*proxies, 30)
	fixed, _, _ := groupedWorkload(t, n, true)
	flattened, moves, late := groupedWorkload(t, n, false)
	t.Logf("%d proxies: a mean path of %.2f hops with fixed parents, and %.2f after %d moves, %d of them in the last minute",
		n, fixed, flattened, moves, late)
	if flattened >= fixed || late > moves/4 {
		t.Error("flattening does not shorten paths, or does not settle")
	}
}

// groupedWorkload has groups of proxies, each within a region, make linearizable
// reads of an object of their own. It returns the mean hops from a reader to the
// host in the last minute, and the moves in all and in that minute.
func groupedWorkload(t *testing.T, n int, fixed bool) (hops float64, moves, late int) {
	const groupSize, readEvery = 5, 400 * time.Millisecond
	s := newStage(t, *firstSeed, regional(*firstSeed, n), slices.Repeat([]mode{onDemand}, max(n/50, 2))...)
	s.fixed = fixed
	s.begin()
	groups, size := map[*object][]*proxy{}, min(proxiesPerRegion, n/2)
	for i, o := range s.objects {
		for _, j := range s.random.Perm(size)[:groupSize] {
			p, c := s.proxies[i%(n/size)*size+j], &client{number: i*size + j + 1, timeout: defaultLease}
			groups[o] = append(groups[o], p)
			var next func(state, error)
			next = func(state, error) {
				if !s.stopped {
					s.After(s.upTo(readEvery), func() { s.read(c, p, o, overlay.Linearizable, next) })
				}
			}
			next(state{}, nil)
		}
	}
	s.runFor(time.Duration(min(2+n/125, 9)) * time.Minute)
	early, samples, untidy := s.moves, 0, s.timeExcess()
	for range 60 {
		s.runFor(time.Second)
		for _, o := range s.objects {
			host := s.hostOf(o)
			for _, p := range groups[o] {
				hops += float64(distance(p, host))
				samples++
			}
		}
	}
	moves = s.moves
	// Swaps pass through such states. A review would take longer to end one.
	if *untidy > defaultLease {
		t.Errorf("a parent had too many children, or a region a second way out, for %v on end", *untidy)
	}
	s.end()
	return hops / float64(samples), moves, moves - early
}

// hostOf follows an object's route down from the root.
func (s *stage) hostOf(o *object) *proxy {
	for p := s.root(); ; {
		e := p.ends[maps.Collect(p.node.Holdings())[o.id].Below]
		if e == nil {
			return p
		}
		p = e.peer.proxy
	}
}

func distance(a, b *proxy) int {
	aboveA, _ := a.ancestors()
	aboveB, _ := b.ancestors()
	fromA, fromB := append([]*proxy{a}, aboveA...), append([]*proxy{b}, aboveB...)
	for i, p := range fromA {
		if j := slices.Index(fromB, p); j >= 0 {
			return i + j
		}
	}
	return len(aboveA) + len(aboveB)
}
