// Package engine runs the overlay's state machine over keyspaces, with real
// links, a real disk and a real clock.
//
// One goroutine owns the node. Everything else hands it work through two
// bounded queues, and what comes from the tree goes before what comes from
// clients (WACCO §3.2.4).
package engine

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/replica/staging"
	"github.com/loko-dns/loko/loko/internal/store"
	"github.com/loko-dns/loko/overlay"
)

const (
	// A link waits for room in its queue. A client that finds none is told so.
	treeQueue   = 1 << 10
	clientQueue = 1 << 14
	// maxTurn is how many inputs from each queue share one flush.
	maxTurn = 256
	// tallyEvery is how often the node hears of reads that it did not answer.
	tallyEvery = 200 * time.Millisecond
)

type (
	message = overlay.Message[*keyspace.State, update]
	reply   = overlay.Reply[*keyspace.State]
)

// A Copy is what may be served of a keyspace.
type Copy = overlay.Copy[*keyspace.State]

// Config describes an engine. Its functions, other than Admit, Prepare, Commit and Lineage, are called on
// the engine's goroutine and must not wait for it.
type Config struct {
	Self, Tree keyspace.ID
	Region     string
	Lease      time.Duration
	CacheLimit int
	Migration  overlay.Migration

	// Admit is asked before a change is committed here.
	Admit func(*keyspace.Change) error
	// InTurn, unless it is nil, is asked next, with the state that the change would follow.
	InTurn func(tip *keyspace.State, c *keyspace.Change) error
	// Readmit is asked before the root takes a state that it has lost.
	Readmit func(*keyspace.State) bool
	Arbiter overlay.Arbiter[*keyspace.State]
	// Prove cuts what a question needs from a whole state, for a proxy that has no copy.
	Prove func(s *keyspace.State, question string) (keyspace.Proof, error)
	// Forked is told of a fork before any commit that follows from it.
	Forked func(Fork)
	// Stranded is then told of the copies that only the directory's lost branch admits.
	Stranded func(lost keyspace.Directory, copies []*keyspace.State)
	// Probation is told of each that begins, grows or ends.
	Probation func(overlay.Probation)
	// Lineage is [store.Store.Lineage]. Links call it, on their own goroutines.
	Lineage func(keyspace.Head, store.LineageQuery) (lineage.Chain, error)
	// Prepare, unless it is nil, does ahead of time the slow work of saving and serving
	// next, which the node is about to be given, perhaps in vain. Next follows from held by
	// change or, if that is nil, came whole. It is called on any goroutine but the engine's.
	Prepare func(held, next *keyspace.State, change *keyspace.Change)
	// Commit syncs a batch of writes. Calls never overlap.
	Commit func([]store.Write) error
	// Committed and Submitted are told, on any goroutine, how long each batch and
	// each [Engine.Submit] took, and how it ended.
	Committed, Submitted func(time.Duration, error)
	Logger               *slog.Logger
}

// A Stage takes what leaves the engine. It is called on the engine's goroutine, and must not wait for it.
type Stage interface {
	// Apply is given each copy once, before the lease that vouches for it.
	Apply(Copy)
	// DrainReads reports the reads that were answered from those copies.
	DrainReads(report func(keyspace.ID, int))
}

// An Engine runs a node. It is safe for concurrent use.
type Engine struct {
	config  Config
	objects objects

	fromTree, fromClients chan func()
	life                  context.Context
	stop                  context.CancelFunc
	running               sync.WaitGroup

	lease   atomic.Int64
	copies  copies
	staging *staging.Area
	shifts  chan struct{}

	// The rest belongs to the engine's goroutine.
	node    node
	stage   Stage
	root    *Root        // nil unless the node is the root
	parent  overlay.Link // the last that it was given
	links   map[overlay.Link]*Link
	waiting map[uint64]request
	names   uint64 // the last one given to a link or a request
	commit  func([]store.Write) error
	waits   waits
	fetched Fetched
	// standing is the node's, as of the last flush.
	standing overlay.Standing
	// written is sent the outcome of the batch that is being written.
	written          chan error
	writing, failing bool
}

// New returns an engine that holds nothing and has no lease. Work that it is given waits for [Engine.Start].
func New(c Config) *Engine {
	e := &Engine{
		config: c, objects: objects{c.Tree},
		fromTree: make(chan func(), treeQueue), fromClients: make(chan func(), clientQueue),
		written: make(chan error, 1), shifts: make(chan struct{}, 1),
		links: map[overlay.Link]*Link{}, waiting: map[uint64]request{},
		waits:  newWaits(),
		copies: copies{states: map[keyspace.ID]*keyspace.State{}},
	}
	e.staging = staging.NewArea(staging.Config{Held: e.Held, Admit: c.Admit, Prepare: e.prepareLarge, Place: e.place})
	e.life, e.stop = context.WithCancel(context.Background())
	return e
}

// Start runs the node, and returns once the stage has all that it starts with. Call it once.
func (e *Engine) Start(initial InitialState, stage Stage) {
	e.stage = stage
	e.startNode(initial)
	wake := e.flush()
	e.fetched = Fetched{} // those came from the disk
	e.running.Go(func() { e.run(wake) })
}

// Close drops all links, fails what is waiting, and waits for the disk.
func (e *Engine) Close() {
	e.stop()
	e.running.Wait()
	e.staging.Close()
}

// Lease returns the time on [clock.Now] until which subscribed copies are
// current, or zero.
func (e *Engine) Lease() time.Duration { return time.Duration(e.lease.Load()) }

// Leased reports whether subscribed copies are current now.
func (e *Engine) Leased() bool { return e.Lease() > clock.Now() }

// post queues work that must not be lost. It is false if the engine has stopped.
func (e *Engine) post(f func()) bool {
	select {
	case e.fromTree <- f:
		return true
	case <-e.life.Done():
		return false
	}
}

// call is post, and waits until f has run.
func (e *Engine) call(f func()) bool {
	done := make(chan struct{})
	if !e.post(func() { f(); close(done) }) {
		return false
	}
	select {
	case <-done:
		return true
	case <-e.life.Done():
		return false
	}
}

func (e *Engine) run(wake time.Duration) {
	defer e.hangUpAll()
	timer := time.NewTimer(0)
	defer timer.Stop()
	tally := time.NewTicker(tallyEvery)
	defer tally.Stop()
	var turn []func()
	for {
		timer.Reset(wake - clock.Now())
		select {
		case f := <-e.fromTree:
			turn = append(turn, f)
		case f := <-e.fromClients:
			turn = append(turn, f)
		case err := <-e.written:
			e.writing = false
			turn = append(turn, func() { e.reportWrite(err) })
		case <-timer.C:
		case <-tally.C:
			turn = append(turn, e.reportServed)
		case <-e.life.Done():
			return
		}
		turn = take(take(turn, e.fromTree), e.fromClients)

		e.node.Advance(clock.Now()) // only now: see the duties in package overlay
		for _, f := range turn {
			f()
		}
		clear(turn)
		turn = turn[:0]
		wake = e.flush()
	}
}

func take(turn []func(), queue chan func()) []func() {
	for range min(len(queue), maxTurn) {
		turn = append(turn, <-queue)
	}
	return turn
}

func (e *Engine) reportServed() {
	e.stage.DrainReads(func(id keyspace.ID, reads int) { e.node.Served(overlay.ID(id), reads) })
}

// flush carries out what the node asks for, and returns when to wake it.
func (e *Engine) flush() time.Duration {
	out := e.node.Flush()
	for _, c := range out.Copies {
		e.noteFetched(c)
		e.copies.put(c)
		e.stage.Apply(c)
		e.staging.Supersede(e.Held(keyspace.ID(c.Object)))
	}
	e.lease.Store(int64(max(out.Lease, 0)))
	for _, f := range out.Forks {
		e.reportFork(f)
	}
	for _, p := range out.Probations {
		e.config.Probation(p)
	}
	e.waits.report(clock.Now(), out.Waits)
	for _, r := range out.Replies {
		e.waiting[r.Request].replies <- r
		delete(e.waiting, r.Request)
	}
	for _, s := range out.Sends {
		if l := e.links[s.Link]; l != nil {
			l.send(s.Message, s.Message.Size(e.objects))
		}
	}
	for _, d := range out.Drops {
		if l := e.links[d.Link]; l != nil {
			delete(e.links, d.Link)
			go l.hangUp(d.Err)
		}
	}
	if len(out.Writes) > 0 {
		e.write(storeWrites(out.Writes))
	}
	e.noteStanding()
	return out.Wake
}

func (e *Engine) hangUpAll() {
	e.lease.Store(0)
	for _, l := range e.links {
		l.Close()
	}
	clear(e.links)
}

func (e *Engine) name() uint64 {
	e.names++
	return e.names
}
