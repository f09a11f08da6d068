package shape

import (
	"slices"
	"testing"
	"time"
)

// The simulator runs many machines together. These tests hold one to its rules.

var root, inner, other, self = ID{1}, ID{2}, ID{3}, ID{4}

// A bench answers one machine's probes from a table, and attaches it at once.
type bench struct {
	*Machine
	now     time.Duration
	view    View
	reports map[ID]Report
	rtt     func(ID) time.Duration
	answer  func(Call) bool
	probes  int
	behind  bool // so it gets no lease from inner
}

// newBench returns a proxy under inner. Both that and other are under the root.
func newBench(adjust func(*Config)) *bench {
	c := Config{
		Self: Member{ID: self}, Lease: 3 * time.Second, Parent: inner, Root: root, Roots: func() []ID { return nil },
		Members: func() []Member { return []Member{{ID: root}, {ID: inner}, {ID: other}, {ID: self}} },
	}
	c.Report = func(ID) Report { return Report{} }
	adjust(&c)
	return &bench{Machine: New(c, 0), rtt: func(ID) time.Duration { return time.Millisecond }, reports: map[ID]Report{
		root:  {Rooted: true, Path: []ID{root}, Children: []ID{inner, other}, MaxChildren: 8},
		inner: {Rooted: true, Path: []ID{root, inner}, Children: []ID{self}, MaxChildren: 8},
		other: {Rooted: true, Path: []ID{root, other}, MaxChildren: 8},
	}}
}

func (b *bench) change(id ID, change func(*Report)) {
	r := b.reports[id]
	change(&r)
	b.reports[id] = r
}

func (b *bench) run(d time.Duration) {
	for end := b.now + d; b.now < end; {
		if r, linked := b.reports[b.parent]; linked {
			b.view.Leased = r.Rooted && (!b.behind || b.parent != inner)
			b.view.Path = append(slices.Clip(r.Path), self)
		}
		out := b.Step(b.now, b.view)
		for _, id := range out.Probes {
			b.probes++
			if r, up := b.reports[id]; up {
				b.Heard(b.now, id, b.rtt(id), r)
			} else {
				b.Missed(id)
			}
		}
		for _, c := range out.Calls {
			b.Answered(b.now, c, b.answer(c))
		}
		if _, up := b.reports[out.Dial]; up {
			b.Linked(b.now, out.Dial)
		} else if out.Dial != nobody {
			b.Refused()
		}
		if b.now += time.Millisecond; len(out.Probes)+len(out.Calls) == 0 && out.Dial == nobody {
			b.now = max(b.now, min(out.Wake, end))
		}
	}
}

func TestChoiceOfParent(t *testing.T) {
	joining := func(c *Config) { c.Joining = true }
	settled := func(*Config) {}
	slowParent := func(probes int) func(*bench) {
		return func(b *bench) {
			b.rtt = func(id ID) time.Duration {
				if id == inner && probes > 0 {
					probes--
					return time.Second
				}
				return time.Millisecond
			}
		}
	}
	busy := func(passing uint64, then func(*bench)) func(*bench) {
		return func(b *bench) {
			b.change(inner, func(r *Report) { r.Traffic = Traffic{Total: 1000, Passing: passing, Via: root} })
			then(b)
		}
	}
	full := func(r *Report) { r.Children, r.MaxChildren = []ID{{9}, self}, 1 }
	firstOfTwo := func(laterRelays bool) func(*bench) {
		return func(b *bench) {
			b.change(inner, func(r *Report) { r.Children, r.MaxChildren = []ID{self, {9}}, 1 })
			b.reports[ID{9}] = Report{Rooted: true, Relaying: laterRelays, Path: []ID{root, inner, {9}}}
		}
	}
	nothing := func(*bench) {}
	for name, c := range map[string]struct {
		config func(*Config)
		stage  func(*bench)
		want   ID
	}{
		"jitter moves no newcomer":    {joining, slowParent(nearConfirmations - 1), inner},
		"a newcomer goes much nearer": {joining, slowParent(1000), root},
		"a settled proxy does not":    {settled, slowParent(1000), inner},
		"nor a fixed one":             {func(c *Config) { c.Joining, c.Fixed = true, true }, slowParent(1000), inner},
		"a surplus child moves on":    {settled, func(b *bench) { b.change(inner, full) }, root},
		"an earlier one stays":        {settled, firstOfTwo(false), inner},
		"unless that cannot move":     {settled, firstOfTwo(true), root},
		"the bound yields at last": {settled, func(b *bench) {
			for id := range b.reports {
				b.change(id, full)
			}
		}, inner},
		"a busy path is shortened": {settled, busy(700, nothing), root},
		"not for a small gain":     {settled, busy(600, nothing), inner},
		"not beyond the bound":     {settled, busy(700, func(b *bench) { b.change(root, full) }), inner},
		"not across regions":       {settled, busy(700, func(b *bench) { b.change(root, func(r *Report) { r.Region = "far" }) }), inner},
		"not at a risk to updates": {settled, busy(700, func(b *bench) { b.view.Relaying = true }), inner},
		"catching up has a limit":  {settled, func(b *bench) { b.behind = true }, root},
		"unless it makes progress": {settled, func(b *bench) { b.behind, b.view.Receiving = true, true }, inner},
		"a dead end is left":       {settled, func(b *bench) { b.change(inner, func(r *Report) { r.Rooted = false }) }, root},
		"but not for its own subtree": {settled, func(b *bench) {
			delete(b.reports, root)
			b.change(inner, func(r *Report) { r.Rooted = false })
			b.change(other, func(r *Report) { r.Path = []ID{root, inner, self, other} })
		}, inner},
	} {
		b := newBench(c.config)
		c.stage(b)
		if b.run(2 * time.Minute); b.parent != c.want {
			t.Errorf("%s: the parent is %d, not %d", name, b.parent[0], c.want[0])
		}
	}
}

func TestProbesAreGentleWhileTheRootIsDown(t *testing.T) {
	b := newBench(func(c *Config) { c.Parent = root })
	b.run(time.Minute)
	live := b.reports
	b.reports, b.view, b.probes = nil, View{}, 0
	b.Unlinked(b.now)
	if b.run(time.Hour); b.probes > 2*3600 {
		t.Errorf("%d probes in an hour", b.probes)
	}
	b.reports = live
	if b.run(2 * time.Second); b.parent != root {
		t.Errorf("2 s after the root's return the parent is %d", b.parent[0])
	}
}

func TestSampleIsUniform(t *testing.T) {
	const draws = 30000
	b, counts := newBench(func(*Config) {}), map[ID]int{}
	for range draws {
		counts[b.sampleTree(1)[0]]++
	}
	for _, id := range []ID{root, inner, other} {
		if n := counts[id]; n < draws*32/100 || n > draws*35/100 {
			t.Errorf("member %d was drawn %d times of %d", id[0], n, draws)
		}
	}
}

// Nearly all of the tree is below a child of the root that is a dead end, so no sample reaches the root.
func TestDeadEndAtTheTopOfALargeTreeIsLeftSoon(t *testing.T) {
	members := []Member{{ID: root}, {ID: inner}, {ID: self}}
	for i := range 1000 {
		members = append(members, Member{ID: ID{9, byte(i), byte(i >> 8)}})
	}
	b := newBench(func(c *Config) { c.Members = func() []Member { return members } })
	b.run(time.Minute)
	b.change(inner, func(r *Report) { r.Rooted = false })
	if b.run(scoutPaces * b.pace); b.parent != root {
		t.Errorf("the parent is still %d", b.parent[0])
	}
}
