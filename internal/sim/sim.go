// Package sim runs the real overlay core in virtual time, under faults, and
// checks what its clients saw. All that happens in a run follows from its seed.
//
// A world (timeline, network, proxy, disk) knows nothing of the fault plan or the
// workload, which act on it from outside.
package sim

import (
	"cmp"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"time"

	"github.com/loko-dns/loko/internal/sim/history"
	"github.com/loko-dns/loko/overlay"
)

// Limits on [Options].
const (
	MaxProxies  = 10000
	MaxDuration = time.Hour
)

const (
	lease           = time.Second
	defaultDuration = 12 * lease
	// recovery is how many leases the tree has to heal once the last fault has begun.
	recovery = longestFault + 8
	// checkTimeout is in real time, for each object.
	checkTimeout = time.Minute
)

// Options say what to run. Whatever is zero is drawn from the seed.
type Options struct {
	Seed    uint64
	Proxies int
	// Duration is how long clients and faults go on, in virtual time. The default
	// is 12 s, and a lease lasts 1 s.
	Duration time.Duration
	NoFaults bool
	// Trace is given a line for each message, fault and operation.
	Trace io.Writer
}

// A Report says what happened in a run.
type Report struct {
	Seed    uint64 `json:"seed"`
	Proxies int    `json:"proxies"`
	Objects int    `json:"objects"`
	Faults  int    `json:"faults"`
	// Reads and Updates succeeded. Failed counts the rest, conflicts included.
	Reads   int `json:"reads"`
	Updates int `json:"updates"`
	Failed  int `json:"failed"`
	// These leave out what a proxy did before its last crash.
	Messages   uint64 `json:"messages"`
	Migrations uint64 `json:"migrations"`
	Takeovers  uint64 `json:"takeovers"`
	Evictions  uint64 `json:"evictions"`
	Excerpts   uint64 `json:"excerpts"`
	// Moves counts changes of parent, and Elections those of a root group's leader.
	Moves     int `json:"moves"`
	Elections int `json:"elections"`
	// Restores counts those of the root from a backup, and Forks the branches that
	// proxies then had to leave.
	Restores int `json:"restores"`
	Forks    int `json:"forks"`
	// Probations counts those that began or grew.
	Probations int `json:"probations"`
}

// Run simulates one seed. The error, which names the seed, is a broken promise
// (see [history.Violation]), a failure to recover, or a panic in the core.
func Run(o Options) (report Report, err error) {
	if o.Proxies < 0 || o.Proxies > MaxProxies || o.Duration < 0 || o.Duration > MaxDuration {
		return report, fmt.Errorf("a simulation takes up to %d proxies and up to %v", MaxProxies, MaxDuration)
	}
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
		}
		report.Seed = o.Seed
		if err != nil {
			err = fmt.Errorf("seed %d: %w", o.Seed, err)
		}
	}()
	w := randomWorld(o)
	plan, load := newFaultPlan(w), newWorkload(w)
	duration := cmp.Or(o.Duration, defaultDuration)
	w.start()
	clients := pick(w.random, 4, 8, 12)
	if w.percent(30) {
		load.startCausalClients(clients+1, pick(w.random, 2, 4))
	}
	load.addTraits()
	load.start(clients)
	faulty := !o.NoFaults && w.percent(90) // without faults, the checkers make no allowances
	if faulty {
		plan.injectUntil(duration)
	}
	w.runFor(duration / 2)
	backup := w.backUp()
	w.runFor(duration - duration/2)
	err = load.finish(plan)
	if err == nil && faulty && w.percent(restorePercent) {
		err = load.surviveRestores(plan, backup, clients)
	}
	return summarise(plan, load), cmp.Or(err, w.unkept)
}

// finish stops the clients, lets the tree heal, and checks it and the history.
func (l *workload) finish(plan *faultPlan) error {
	if err := l.heal(); err != nil {
		return err
	}
	return history.Check(l.history(plan), checkTimeout)
}

func (l *workload) heal() error {
	l.stopped = true
	l.runFor((recovery - 1) * l.config.Lease)
	l.awaitProbations()
	l.frozen = true
	l.runFor(l.config.Lease)
	if l.failure == nil {
		l.checkRecovery()
	}
	return l.failure
}

// maxDepth keeps a round trip through a large planned tree well within a lease.
const maxDepth = 5

func randomWorld(o Options) *world {
	random := rand.New(rand.NewPCG(o.Seed, 0))
	n := cmp.Or(o.Proxies, 2+random.IntN(7))
	parents, depths, access := make([]int, n), make([]int, n), make([]time.Duration, n)
	regions := make([]string, n)
	for i := 1; i < n; i++ {
		regions[i] = pick(random, "", "", regions[i-1], "east", "west")
		parent := pick(random, i-1, random.IntN(i))
		for depths[parent] == maxDepth {
			parent = random.IntN(i)
		}
		parents[i], depths[i] = parent, depths[parent]+1
		access[i] = pick(random, time.Millisecond/10, 2*time.Millisecond, 12*time.Millisecond)
	}
	w := newWorld(random,
		topology{parents, regions, func(a, b int) time.Duration { return access[a] + access[b] }},
		overlay.Config[state, update]{
			Lease: lease, CacheLimit: pick(random, 0, 0, 1, 2, 4),
			Migration: overlay.Migration{Window: pick(random, lease/2, 2*lease), MaxHosted: pick(random, 0, 0, 1)},
		})
	w.fixed, w.maxChildren = w.percent(25), pick(random, 2, w.maxChildren)
	if size := pick(random, 3, 3, 5); n >= size && w.percent(40) {
		w.group = newGroup(w, size)
	}
	w.ledger.size = pick(random, sizes...)
	w.encoded, w.trace = w.percent(50), o.Trace
	for _, p := range w.proxies {
		p.clock.offset = w.upTo(pick(random, lease, time.Hour))
		p.disk.latency = pick(random, time.Millisecond/10, 2*time.Millisecond, 20*time.Millisecond)
		w.log("%v is planned under p%d", p, parents[p.index])
	}
	return w
}

func summarise(plan *faultPlan, load *workload) Report {
	r := Report{Proxies: len(load.proxies), Objects: len(load.objects), Faults: plan.count}
	r.Moves = load.moves
	r.Probations = load.probations
	r.Elections = max(load.elections-1, 0)
	r.Restores = load.restores
	r.Forks = load.branchesLeft
	for _, op := range load.ops {
		switch {
		case op.Outcome != history.OK:
			r.Failed++
		case op.Kind == history.Update:
			r.Updates++
		default:
			r.Reads++
		}
	}
	for _, p := range load.proxies {
		if p.node != nil {
			c := p.node.Status().Counters
			r.Messages += c.Messages
			r.Migrations += c.MigrationsIn
			r.Takeovers += c.Takeovers
			r.Evictions += c.Evictions
			r.Excerpts += c.Excerpts
		}
	}
	return r
}
