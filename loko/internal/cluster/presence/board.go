package presence

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ed25519"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
)

// Config describes the proxy that keeps a [Board].
type Config struct {
	Data       string
	Tree, Self keyspace.ID
	Key        ed25519.PrivateKey
	// Record is what the proxy says of itself.
	Record keyspace.Member
	// Roster is told where members are.
	Roster *roster.Roster
	// Locate finds a member, as cluster.Peers does.
	Locate func(keyspace.ID) (roster.Peer, error)
	// Progress must not wait for the disk or the engine.
	Progress func() Progress
	Log      *slog.Logger
}

// A Board holds the notices that a proxy has heard, and signs its own.
type Board struct {
	config Config
	// news and unsaved each hold a signal for one receiver.
	news, unsaved chan struct{}
	started       chan struct{}

	mu       sync.Mutex
	table    table
	run      run
	conflict Conflict // the gravest that has not been taken
}

// Open returns a board with the notices that the data folder keeps. Its run is starting.
func Open(c Config) *Board {
	b := &Board{
		config: c, table: table{},
		news: make(chan struct{}, 1), unsaved: make(chan struct{}, 1), started: make(chan struct{}),
	}
	b.run = run{tree: c.Tree, key: c.Key, progress: c.Progress, draft: claim{
		Proxy: c.Self, Run: runID(rand.Uint64()), Standing: starting, Started: time.Now().UnixNano(),
		Addresses: roster.Addresses{Overlay: c.Record.Overlay, API: c.Record.API, DNS: c.Record.DNS},
	}}
	saved, err := load(c.Data)
	if err != nil {
		c.Log.Warn("the other proxies' last addresses are lost, and will be asked for", "error", err)
	}
	for _, n := range b.verify(saved) {
		b.table.add(n)
	}
	for id := range b.table {
		if n, ok := b.table.current(id); ok {
			c.Roster.Relocate(id, n.Addresses)
		}
	}
	b.update(func(*run) {})
	return b
}

// Active reports whether this process acts for its proxy. Of two copies, only one does.
// It waits for [Gossip.Start].
func (b *Board) Active(ctx context.Context) bool {
	select {
	case <-b.started:
		return b.own().Standing == active
	case <-ctx.Done():
		return false
	}
}

// Clones returns the proxies of which several copies run, by name.
func (b *Board) Clones() (clones []httpapi.Clone) {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := clock.Now()
	for id := range b.table {
		addresses := b.table.copies(id, now)
		if member, ok := b.config.Roster.Get(id); ok && addresses != nil {
			clones = append(clones, httpapi.Clone{ID: id, Name: member.Name, Addresses: addresses})
		}
	}
	slices.SortFunc(clones, func(a, b httpapi.Clone) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), bytes.Compare(a.ID[:], b.ID[:]))
	})
	return clones
}

// verify returns those of the notices that are news, and that members have signed.
func (b *Board) verify(signed [][]byte) (notices []notice) {
	for _, s := range signed {
		n, err := parseNotice(s)
		if err != nil || view(b, func(t table) bool { return t.has(n) }) {
			continue
		}
		if key := b.keyOf(n.Proxy); n.signedBy(b.config.Tree, key) {
			notices = append(notices, n)
		}
	}
	return notices
}

// keyOf returns nil for a proxy that is no member.
func (b *Board) keyOf(id keyspace.ID) ed25519.PublicKey {
	if id == b.config.Self {
		return b.config.Key.Public().(ed25519.PublicKey)
	}
	member, err := b.config.Locate(id)
	if err != nil {
		return nil
	}
	return member.Key
}

// hear takes notices from another proxy, and drops those that it cannot verify.
func (b *Board) hear(signed [][]byte) {
	notices := b.verify(signed)
	b.update(func(*run) {
		for _, n := range notices {
			n.heard = clock.Now()
			b.add(n)
		}
	})
}

// update makes a change under the lock, and lets the run act on it.
func (b *Board) update(change func(*run)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change(&b.run)
	n, signed, conflict := b.run.review(b.table, clock.Now())
	b.conflict = max(b.conflict, conflict)
	if signed {
		b.add(n)
	}
}

// add is for a caller that holds the lock.
func (b *Board) add(n notice) {
	before, _ := b.table.current(n.Proxy)
	if !b.table.add(n) {
		return
	}
	signal(b.news)
	after, ok := b.table.current(n.Proxy)
	if !ok || after.Run == before.Run && after.Record == before.Record {
		return
	}
	signal(b.unsaved)
	was, listed := b.config.Roster.Get(n.Proxy)
	b.config.Roster.Relocate(n.Proxy, after.Addresses)
	is, _ := b.config.Roster.Get(n.Proxy)
	if listed && is.Overlay != was.Overlay && before.Overlay != after.Overlay {
		b.config.Log.Info("a proxy has a new address", "proxy", is.Name, "old", was.Overlay, "new", is.Overlay)
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// view reads the table, and the run, under the lock.
func view[T bool | uint64 | notice | []notice](b *Board, read func(table) T) T {
	b.mu.Lock()
	defer b.mu.Unlock()
	return read(b.table)
}

// own returns this run's last notice.
func (b *Board) own() notice { return view(b, func(table) notice { return b.run.last }) }

// current returns the notice that says where a proxy is, or the zero notice.
func (b *Board) current(id keyspace.ID) notice {
	return view(b, func(t table) notice {
		n, _ := t.current(id)
		return n
	})
}

// takeConflict returns each conflict once.
func (b *Board) takeConflict() (c Conflict) {
	b.update(func(*run) {
		c = b.conflict
		b.conflict = noConflict
	})
	return c
}

// Save keeps the notices on disk, until ctx ends. A failure costs only the time to
// hear them again, so it is tried again in silence.
func (b *Board) Save(ctx context.Context) {
	for {
		select {
		case <-b.unsaved:
		case <-ctx.Done():
			if len(b.unsaved) == 0 {
				return
			}
			<-b.unsaved
		}
		b.forgetRemoved()
		if err := save(b.config.Data, view(b, table.all)); err != nil {
			b.config.Log.Debug("cannot save the other proxies' addresses", "error", err)
			if !clock.Sleep(ctx, beat) {
				return
			}
			signal(b.unsaved)
		}
	}
}

func (b *Board) forgetRemoved() {
	removed := map[keyspace.ID]bool{}
	for _, n := range view(b, table.all) {
		removed[n.Proxy] = b.keyOf(n.Proxy) == nil
	}
	b.update(func(*run) {
		maps.DeleteFunc(b.table, func(id keyspace.ID, _ []notice) bool { return removed[id] })
	})
}
