package staging

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/replica/bulk"
)

// A proxy may take prepareTime over a change, and a second more for each prepareRate bytes.
// After that its disk is taken to hang, and it is left to lose its lease.
const (
	prepareTime = 10 * time.Second
	prepareRate = 1 << 20
)

// An item is a verified change or, without one, a whole state.
type item struct {
	name    bulk.Name
	version uint64
	size    int64
	change  *keyspace.Change
	// result is the whole state, or the one that the change leads to, once that is known.
	result atomic.Pointer[keyspace.State]

	mu sync.Mutex
	// prepared is nil until the slow work has begun, and is closed when that ends.
	prepared chan struct{}
}

func newChange(c *keyspace.Change) *item {
	head := c.Head()
	name := bulk.Name{Keyspace: head.Keyspace, History: head.History()}
	return &item{name: name, version: head.Version, size: int64(c.Size()), change: c}
}

func newState(s *keyspace.State) *item {
	name := bulk.Name{Keyspace: s.ID(), History: s.History(), Whole: true}
	it := &item{name: name, version: s.Version(), size: s.Tree().Size()}
	it.result.Store(s)
	return it
}

func (it *item) parcel(request bulk.Request) bulk.Parcel {
	if it.change == nil {
		return bulk.Parcel{Name: it.name, Request: request, Content: it.result.Load(), Size: it.size}
	}
	return bulk.Parcel{Name: it.name, Request: request, Content: it.change, Size: it.size}
}

// prepare applies an item to the proxy's copy, and begins the rest of the slow work, once.
// A change that does not follow the copy is left for a later call.
func (a *Area) prepare(it *item) (await func(context.Context)) {
	it.mu.Lock()
	defer it.mu.Unlock()
	held := a.config.Held(it.name.Keyspace)
	if it.prepared == nil && it.apply(held) {
		prepared := make(chan struct{})
		it.prepared = prepared
		go func() {
			defer close(prepared)
			a.config.Prepare(held, it.result.Load(), it.change)
		}()
	}
	prepared := it.prepared
	return func(ctx context.Context) {
		if prepared == nil {
			return
		}
		select {
		case <-prepared:
		case <-ctx.Done():
		case <-time.After(prepareTime + time.Duration(it.size/prepareRate)*time.Second):
		}
	}
}

func (a *Area) prepareFully(ctx context.Context, it *item) {
	await := a.prepare(it)
	await(ctx)
}

// apply reports whether the item would take a copy to another state.
func (it *item) apply(held *keyspace.State) bool {
	if it.change == nil {
		return held.History() != it.name.History
	}
	next := it.change.Made() // a signer in this process has done the work already
	if next == nil || it.change.Head().Previous != held.History() {
		next, _ = held.Apply(it.change) // if it fails, the commit will say why
	}
	it.result.Store(next)
	return next != nil
}
