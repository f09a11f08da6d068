package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/internal/sim/timeline"
	"github.com/loko-dns/loko/overlay"
)

// A topology is a tree as its invites built it. Proxy 0 is the first root.
type topology struct {
	// parents[i] is less than i, but for the root.
	parents []int
	// regions may be nil.
	regions []string
	// delay is how long a message takes between any two proxies.
	delay func(a, b int) time.Duration
}

// A world is proxies and the network between them. It has no faults and no
// clients of its own.
type world struct {
	timeline.Queue
	network
	topology
	random  *rand.Rand
	ledger  ledger
	config  overlay.Config[state, update]
	proxies []*proxy
	group   *group // nil if proxy 0 is the only root
	// elections outlasts the group.
	elections  int
	probations int
	shaping
	branching

	// onOrder is told which proxy is about to order an update.
	onOrder func(*proxy, update)
	// breaks are the times at which a proxy gave up on a neighbour.
	breaks []time.Duration
	// onHarm is told of what disturbs a proxy as a fault would.
	onHarm func(*proxy, time.Duration)

	trace io.Writer // may be nil
	// failure is the first thing to go wrong. It stops the world.
	failure error
}

func newWorld(random *rand.Rand, t topology, config overlay.Config[state, update]) *world {
	w := &world{topology: t, random: random, config: config}
	w.ledger = ledger{map[uint64]state{}, map[uint64]state{}, recordSize}
	w.onOrder = func(*proxy, update) {}
	w.onHarm = func(*proxy, time.Duration) {}
	w.onReach = func(_, _ *proxy) {}
	w.onCall = func(*proxy, shape.Call) {}
	w.keptHeads = allHeads
	w.maxChildren = shape.DefaultMaxChildren
	for i, parent := range t.parents {
		p := newProxy(w, i)
		w.proxies, w.members = append(w.proxies, p), append(w.members, shape.Member{ID: p.id()})
		if t.regions != nil {
			w.members[i].Region = t.regions[i]
		}
		if i > 0 {
			p.saved.parent, p.saved.root = w.proxies[parent].id(), w.proxies[0].id()
		}
	}
	return w
}

func (w *world) start() {
	for _, p := range w.proxies {
		p.boot()
	}
	if w.group != nil {
		w.group.elect(w.proxies[0])
		w.group.watch(0)
	}
}

// root returns the proxy that is the root if it is running.
func (w *world) root() *proxy {
	if w.group != nil {
		return w.group.leader
	}
	return w.proxies[0]
}

// committed returns what the root has made durable.
func (w *world) committed() map[overlay.ID]stored {
	if w.group != nil {
		return w.group.objects
	}
	return w.proxies[0].disk.objects
}

func (w *world) runFor(d time.Duration) {
	for end, more := w.Now+d, true; more && w.failure == nil; {
		more = w.Step(end)
	}
}

func (w *world) fail(format string, args ...any) {
	if w.failure == nil {
		w.failure = fmt.Errorf("at %v: %w", w.Now, fmt.Errorf(format, args...))
	}
}

func (w *world) log(format string, args ...any) {
	if w.trace != nil {
		fmt.Fprintf(w.trace, "%12.6f %s\n", w.Now.Seconds(), fmt.Sprintf(format, args...))
	}
}

// upTo returns a random duration in (0, d].
func (w *world) upTo(d time.Duration) time.Duration {
	return 1 + time.Duration(w.random.Int64N(int64(d)))
}

func (w *world) percent(n int) bool { return w.random.IntN(100) < n }

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }
