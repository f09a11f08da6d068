// Package mirror keeps whole copies of the zones that a signer daemon is asked about.
// Its writers, its DNS port and its HTTP port share them.
package mirror

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/coalesce"
	"github.com/loko-dns/loko/internal/dns/authority"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
)

// Idle is how long an unused zone stays in memory.
const Idle = time.Hour

// A Set holds the copies. It is safe for concurrent use.
type Set struct {
	life   context.Context // ends the reads
	client *client.Client

	mu    sync.Mutex
	zones map[keyspace.ID]*zone
}

type zone struct {
	state  atomic.Pointer[keyspace.State] // nil until read
	reads  coalesce.Read[*keyspace.State]
	expiry *time.Timer

	indexing sync.Mutex
	index    *authority.Zone // nil until a query needs it
}

// New returns an empty set, which reads through a client until life ends.
func New(life context.Context, c *client.Client) *Set {
	s := &Set{life: life, client: c, zones: map[keyspace.ID]*zone{}}
	context.AfterFunc(life, s.clear)
	return s
}

// Current returns all of a keyspace, as a linearizable read would. After the first
// call it fetches only what has changed.
func (s *Set) Current(ctx context.Context, id keyspace.ID) (*keyspace.State, error) {
	z := s.use(id)
	return z.reads.Do(ctx, func() (*keyspace.State, error) {
		old := z.state.Load()
		next, err := s.read(id, old)
		if err == nil {
			z.state.CompareAndSwap(old, next) // or else a later one has been offered
		}
		return next, err
	})
}

func (s *Set) read(id keyspace.ID, old *keyspace.State) (*keyspace.State, error) {
	if old != nil {
		if next := commit.Replay(s.life, s.client, old); next != nil {
			return next, nil
		}
	}
	return s.client.Read(s.life, id, commit.Linearizable, keyspace.Span{})
}

// Offer takes a whole state that has just been committed, which then need not be fetched.
func (s *Set) Offer(state *keyspace.State) {
	z := s.use(state.ID())
	if old := z.state.Load(); old == nil || old.Version() < state.Version() {
		z.state.CompareAndSwap(old, state)
	}
}

// Index returns the index that answers queries from a whole state of a zone.
func (s *Set) Index(origin string, state *keyspace.State) (*authority.Zone, error) {
	z := s.use(state.ID())
	z.indexing.Lock()
	defer z.indexing.Unlock()
	var err error
	switch tree := state.Tree(); {
	case z.index == nil:
		z.index, err = authority.Build(origin, tree)
	case z.index.Root() != tree.Root():
		z.index, err = z.index.Update(tree)
	}
	return z.index, err
}

func (s *Set) use(id keyspace.ID) *zone {
	s.mu.Lock()
	defer s.mu.Unlock()
	z := s.zones[id]
	if z == nil {
		z = &zone{expiry: time.AfterFunc(Idle, func() { s.drop(id) })}
		s.zones[id] = z
	}
	z.expiry.Reset(Idle)
	return z
}

func (s *Set) drop(id keyspace.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.zones, id)
}

func (s *Set) clear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, z := range s.zones {
		z.expiry.Stop()
	}
	clear(s.zones)
}
