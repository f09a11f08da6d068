package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/loko-dns/loko/overlay"
)

// A topology is a planned tree. Proxy 0 is the root.
type topology struct {
	// parents[i] is below i, but for the root.
	parents []int
	// delay is how long a message takes between any two proxies.
	delay func(a, b int) time.Duration
}

// A world is proxies and the network between them. It has no faults and no
// clients of its own.
type world struct {
	queue
	network
	topology
	random  *rand.Rand
	ledger  ledger
	config  overlay.Config[state, update]
	proxies []*proxy

	// onOrder is told which proxy is about to order an update.
	onOrder func(*proxy, update)
	// breaks are the times at which a proxy gave up on a neighbour.
	breaks []time.Duration
	// cyclesPossible is set once a proxy has dialled one that may be below it.
	cyclesPossible bool

	trace io.Writer // may be nil
	// failure is the first thing to go wrong. It stops the world.
	failure error
}

func newWorld(random *rand.Rand, t topology, config overlay.Config[state, update]) *world {
	w := &world{topology: t, random: random, ledger: ledger{map[uint64]state{}}, config: config}
	w.config.Type = w.ledger
	w.onOrder = func(*proxy, update) {}
	for i := range t.parents {
		w.proxies = append(w.proxies, newProxy(w, i))
	}
	return w
}

func (w *world) start() {
	for _, p := range w.proxies {
		p.boot()
	}
}

func (w *world) runFor(d time.Duration) {
	for end, more := w.now+d, true; more && w.failure == nil; {
		more = w.step(end)
	}
}

func (w *world) fail(format string, args ...any) {
	if w.failure == nil {
		w.failure = fmt.Errorf("at %v: %w", w.now, fmt.Errorf(format, args...))
	}
}

func (w *world) log(format string, args ...any) {
	if w.trace != nil {
		fmt.Fprintf(w.trace, "%12.6f %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

// upTo returns a random duration in (0, d].
func (w *world) upTo(d time.Duration) time.Duration {
	return 1 + time.Duration(w.random.Int64N(int64(d)))
}

func (w *world) percent(n int) bool { return w.random.IntN(100) < n }

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }
