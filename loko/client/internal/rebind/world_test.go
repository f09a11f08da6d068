package rebind_test

import (
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/loko-dns/loko/internal/sim/timeline"
)

const (
	ms = time.Millisecond

	regions, proxies, clients = 4, 8, 40
	span                      = 2 * time.Minute
	readEvery                 = 200 * ms // on average, at each client
	serviceTime               = 5 * ms   // on average
	maxBacklog                = time.Second
	readTimeout               = 15 * time.Second
	// Every spellEvery, trouble strikes one proxy for spell.
	spellEvery, spell = 15 * time.Second, 20 * time.Second
)

// A server is a simulated proxy: one queue, served in order.
type server struct {
	region       int
	idleAt       time.Duration
	slowed, dead int // spells in force
	silent       bool
}

// A world is synthetic. Its regions lie on a line, 30 ms of round trip apart.
type world struct {
	timeline.Queue
	random  *rand.Rand
	servers map[string]*server
	urls    []string
}

type trouble func(w *world, s *server, nth int)

func slowdown(w *world, s *server, _ int) {
	s.slowed++
	w.After(spell, func() { s.slowed-- })
}

// death is by turns a process that refuses connections and a machine that is silent.
func death(w *world, s *server, nth int) {
	s.dead, s.silent = s.dead+1, nth%2 == 0
	w.After(spell, func() { s.dead-- })
}

// crowd takes 90% of a proxy's capacity with requests that do not move.
func crowd(w *world, s *server, _ int) {
	w.poisson(w.random, serviceTime*10/9, w.Now+spell, func() { w.enqueue(s) })
}

// newWorld gives the same places and troubles for a seed, whatever clients do.
func newWorld(seed uint64, strike trouble) (*world, *rand.Rand) {
	w := &world{random: rand.New(rand.NewPCG(seed, 1)), servers: map[string]*server{}}
	plan := rand.New(rand.NewPCG(seed, 2))
	for i := range proxies {
		w.urls = append(w.urls, strconv.Itoa(i))
		w.servers[w.urls[i]] = &server{region: i % regions}
	}
	for n := 1; strike != nil && time.Duration(n)*spellEvery < span; n++ {
		s := w.servers[w.urls[plan.IntN(proxies)]]
		w.At(time.Duration(n)*spellEvery, func() { strike(w, s, n) })
	}
	return w, plan
}

func exponential(random *rand.Rand, mean time.Duration) time.Duration {
	return time.Duration(random.ExpFloat64() * float64(mean))
}

func (w *world) poisson(random *rand.Rand, mean, until time.Duration, event func()) {
	w.After(exponential(random, mean), func() {
		if w.Now < until {
			event()
			w.poisson(random, mean, until, event)
		}
	})
}

func (w *world) backlog(s *server) time.Duration { return max(s.idleAt-w.Now, 0) }

// enqueue is false if the proxy is too busy. Work is done even if its client has left.
func (w *world) enqueue(s *server) bool {
	if w.backlog(s) > maxBacklog {
		return false
	}
	s.idleAt = w.Now + w.backlog(s) + exponential(w.random, serviceTime)
	return true
}

// send carries a read or a probe there and back. A silent proxy never calls done.
func (w *world) send(url string, roundTrip time.Duration, read bool, done func(wait time.Duration, ok bool)) {
	s := w.servers[url]
	if roundTrip += exponential(w.random, roundTrip/10); s.slowed > 0 {
		roundTrip += 200 * ms
	}
	w.After(roundTrip/2, func() {
		switch {
		case s.dead > 0 && s.silent:
		case s.dead > 0 || read && !w.enqueue(s):
			w.After(roundTrip/2, func() { done(0, false) })
		default:
			wait := w.backlog(s)
			w.After(wait+roundTrip/2, func() { done(wait, true) })
		}
	})
}
