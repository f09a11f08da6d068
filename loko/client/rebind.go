package client

import (
	"context"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client/internal/rebind"
)

// A treeReader makes the verified reads by which a rebinder finds other proxies.
// Those go through the rebinder in turn.
type treeReader interface {
	Tree(context.Context) (keyspace.ID, error)
	Directory(context.Context, keyspace.Level, ...keyspace.Span) (keyspace.Directory, error)
	Read(context.Context, keyspace.ID, keyspace.Level, ...keyspace.Span) (*keyspace.State, error)
}

// A rebinder sends a client's requests to whichever proxy serves it best.
type rebinder struct {
	exchanger *exchanger
	reader    treeReader
	given     []string // by the user

	lifetime    context.Context
	stop        context.CancelFunc
	discoveries sync.WaitGroup
	checked     checkedReferral // belongs to the discovery that is running

	mu      sync.Mutex
	chooser *rebind.Chooser
	// members says whose record named each URL that was not given.
	members map[string]keyspace.ID
	// confirmed says who answers at each URL that is known to serve the tree.
	confirmed     map[string]keyspace.ID
	lastAnswered  string
	discovering   bool
	nextDiscovery time.Duration
}

func newRebinder(e *exchanger, reader treeReader, given []string) *rebinder {
	r := &rebinder{
		exchanger: e, reader: reader, given: given,
		chooser: rebind.New(given), confirmed: map[string]keyspace.ID{}, lastAnswered: given[0],
	}
	r.lifetime, r.stop = context.WithCancel(context.Background())
	return r
}

func (r *rebinder) close() {
	r.locked(func(time.Duration) { r.stop() }) // so that no discovery is about to start
	r.discoveries.Wait()
}

func (r *rebinder) locked(f func(now time.Duration)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f(clock.Now())
}
