package shape

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/overlay"
)

// A forest gives each proxy's parent.
type forest map[ID]ID

func (f forest) hops(a, b ID) int64 {
	up := map[ID]int64{}
	for n := int64(0); a != nobody; a, n = f[a], n+1 {
		up[a] = n
	}
	for n := int64(0); ; b, n = f[b], n+1 {
		if above, met := up[b]; met {
			return above + n
		}
	}
}

func (f forest) children(parent ID) (n int) {
	for _, p := range f {
		if p == parent {
			n++
		}
	}
	return n
}

func (j junction) forest(moves []move) forest {
	f := forest{j.proxies[lower]: j.proxies[upper]}
	for i := firstNeighbour; i < len(j.proxies); i++ {
		if j.isGrandparent(i) {
			f[j.proxies[upper]] = j.proxies[i]
		} else {
			f[j.proxies[i]] = j.proxies[j.side(i)]
		}
	}
	for _, mv := range moves {
		f[mv.proxy] = mv.to
	}
	return f
}

func TestDivisionsDoWhatTheyPromise(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		j := junction{siblings: firstNeighbour + random.IntN(4), hasGrandparent: random.IntN(2) == 0}
		j.room = [2]int{random.IntN(2), random.IntN(2)}
		polls := tally{}
		for i := range j.siblings + 1 + random.IntN(3) {
			j.proxies = append(j.proxies, ID{byte(i + 1)})
			polls[route{i, random.IntN(i + 1)}] = random.Uint64N(100)
			polls[route{random.IntN(i + 1), i}] = random.Uint64N(100)
		}
		before := j.forest(nil)
		for _, d := range j.divisions() {
			after, fewer, fits := j.forest(j.moves(d)), int64(0), true
			for r, n := range polls {
				a, b := j.proxies[r.from], j.proxies[r.to]
				fewer += int64(n) * (before.hops(a, b) - after.hops(a, b))
			}
			for side, id := range j.proxies[:firstNeighbour] {
				fits = fits && after.children(id) <= before.children(id)+j.room[side]
			}
			if saved, added := j.hops(d, polls); saved-added != fewer || j.fits(d) != fits {
				t.Fatalf("%v of %+v: it saves %d hops, not %d, and fits is %t", d, j, fewer, saved-added, fits)
			}
		}
	}
}

var sibling, child = ID{5}, ID{6}

// settledBench has a proxy with a child and a sibling, long under its parent.
func settledBench() *bench {
	b := newBench(func(*Config) {})
	b.config.Report = func(ID) Report { return Report{Children: []ID{child}, MaxChildren: 1} }
	b.change(inner, func(r *Report) { r.Children, r.MaxChildren = []ID{self, sibling}, 2 })
	b.reports[sibling] = Report{Rooted: true, Path: []ID{root, inner, sibling}}
	b.reports[child] = Report{Rooted: true, Path: []ID{root, inner, self, child}}
	b.run(time.Minute)
	b.view.Rooted = true
	return b
}

func TestOffers(t *testing.T) {
	nothing := func(*bench) {}
	for name, c := range map[string]struct {
		planner, from, to ID
		stage             func(*bench)
		want              ID
	}{
		"a parent sends it up":       {inner, inner, root, nothing, root},
		"but nowhere else":           {inner, inner, other, nothing, inner},
		"a sibling takes it in":      {sibling, inner, sibling, nothing, sibling},
		"a stranger does not":        {other, inner, other, nothing, inner},
		"nor an outdated plan":       {sibling, other, sibling, nothing, inner},
		"a child that is still one":  {child, inner, child, nothing, inner},
		"a fixed proxy stays":        {inner, inner, root, func(b *bench) { b.config.Fixed = true }, inner},
		"and one that relays":        {inner, inner, root, func(b *bench) { b.view.Relaying = true }, inner},
		"and one that just moved":    {inner, inner, root, func(b *bench) { b.linkedAt = b.now }, inner},
		"and one with no new parent": {inner, inner, root, func(b *bench) { delete(b.reports, root) }, inner},
		"a child that has risen": {child, inner, child, func(b *bench) {
			b.change(child, func(r *Report) { r.Path = []ID{root, inner, child} })
		}, child},
		"one swap at a time": {inner, inner, root, func(b *bench) {
			b.Offered(b.now, b.view, sibling, Offer{From: inner, To: sibling})
		}, inner},
	} {
		b := settledBench()
		c.stage(b)
		b.Offered(b.now, b.view, c.planner, Offer{From: c.from, To: c.to})
		if b.run(time.Second); b.parent != inner {
			t.Errorf("%s: it moved before the word to go", name)
		}
		b.Offered(b.now, b.view, c.planner, Offer{From: c.from, To: c.to, Go: true})
		if b.run(time.Minute); b.parent != c.want || b.inSwap() {
			t.Errorf("%s: the parent is %d, not %d, or the swap has not ended", name, b.parent[0], c.want[0])
		}
	}
}

func TestEndlessOffersDoNotStopReviews(t *testing.T) {
	b := settledBench()
	b.change(inner, func(r *Report) { r.Children, r.MaxChildren = []ID{sibling, self}, 1 })
	for end := b.now + 2*time.Minute; b.now < end && b.parent == inner; b.run(time.Millisecond) {
		b.Offered(b.now, b.view, sibling, Offer{From: inner, To: sibling})
	}
	if b.parent == inner {
		t.Error("a sibling that never gives the word has kept the proxy under a crowded parent")
	}
}

func TestOneRefusalCallsASwapOff(t *testing.T) {
	b := settledBench()
	b.change(inner, func(r *Report) { r.Flows = &Flows{Links: map[overlay.Link]ID{7: root}} })
	b.config.Report = func(ID) Report { // the child polls the root ten times a second
		return Report{Children: []ID{child}, MaxChildren: 1, Flows: &Flows{
			Links:  map[overlay.Link]ID{1: child, 2: inner},
			Counts: []overlay.Flow{{From: 1, Via: 2, Beyond: 7, Polls: uint64(b.now / (100 * time.Millisecond))}},
		}}
	}
	var told []Call
	asked := 0
	b.answer = func(c Call) bool {
		if c.Go {
			told = append(told, c)
		}
		if c.Peer == sibling {
			asked++
		}
		return c.Peer != sibling
	}
	b.run(3 * time.Minute)
	// The child cannot have the sibling's place. Above the parent, this proxy would be over its bound.
	if asked != 1 || len(told) > 0 || b.parent != inner {
		t.Errorf("the sibling was asked %d times, %v were told to go, and the parent is %d", asked, told, b.parent[0])
	}
	b.answer = func(c Call) bool {
		told = append(told, c)
		return true
	}
	b.run(5 * time.Minute)
	for _, want := range []Call{{child, Offer{self, inner, true}}, {sibling, Offer{inner, self, true}}} {
		if !slices.Contains(told, want) {
			t.Errorf("once the refusal is old, %v is not among %v", want, told)
		}
	}
}
