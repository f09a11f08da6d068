package blobs

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/overlay"
)

// RelayProtocol is [Protocol] for reads that the parent may pass on. The body is one byte:
// how many more times. A parent that lacks it is asked by [Protocol], and ignores that byte.
const RelayProtocol transport.Protocol = "loko-block-relay/1"

// maxFetches bounds the blocks that a proxy is fetching at once.
const maxFetches = 1024

// maxHops is the most that the byte of [RelayProtocol] can count.
const maxHops = math.MaxUint8

// A Source answers a request for blocks.
type Source func(context.Context, blocks.Request) ([]byte, error)

// RelayConfig is what a [Relay] needs of its proxy.
type RelayConfig struct {
	Folder *blocks.Folder
	Cache  *blocks.Cache
	// Grace is how long the cache keeps a block that no entry names and nobody reads.
	Grace time.Duration
	// Path leads from the root to this proxy, as of its last lease. Before the first it is empty.
	Path func() []keyspace.ID
	// Parent returns the proxy to which this one is attached, lease or no lease, or else the zero ID.
	Parent func() keyspace.ID
	// Held returns this proxy's copy of a keyspace, or else the empty state.
	Held func(keyspace.ID) *keyspace.State
	// AskParent is [Keeper.AskParent], and Keepers is [Client.Blocks].
	AskParent func(context.Context, keyspace.ID, blocks.Request) ([]byte, error)
	Keepers   Source
}

// A Relay reads blocks through the tree: from this proxy's disk, or else from its parent,
// or else from a keeper. It does not check access, which is for the API.
type Relay struct {
	RelayConfig

	// life ends the fetches, which outlast the reads that began them.
	life context.Context
	stop context.CancelFunc

	hits, misses atomic.Uint64 // of blocks, not lists

	mu      sync.Mutex
	fetches map[string]*fetch // by the request's path
}

// A fetch brings one block or list, for all who read it meanwhile.
type fetch struct {
	hops   int // how far up the tree it may go
	done   chan struct{}
	answer []byte
	err    error
}

// NewRelay returns a relay, which should then be run.
func NewRelay(c RelayConfig) *Relay {
	life, stop := context.WithCancel(context.Background())
	return &Relay{RelayConfig: c, life: life, stop: stop, fetches: map[string]*fetch{}}
}

// Blocks serves a client's request. Writes go straight to the keepers.
func (r *Relay) Blocks(ctx context.Context, request blocks.Request) ([]byte, error) {
	if request.Writes() {
		return r.Keepers(ctx, request)
	}
	return r.read(ctx, request, maxHops)
}

// Answer serves [RelayProtocol].
func (r *Relay) Answer(ctx context.Context, call []byte) ([]byte, error) {
	return answerCall(ctx, call, func(ctx context.Context, request blocks.Request) ([]byte, error) {
		if request.Op != blocks.GetBlock && request.Op != blocks.GetList || len(request.Body) != 1 {
			return nil, fmt.Errorf("%w: only reads are relayed, with a count of hops", keyspace.ErrMalformed)
		}
		return r.read(ctx, request, int(request.Body[0]))
	})
}

// read goes up the tree by at most so many hops.
func (r *Relay) read(ctx context.Context, request blocks.Request, hops int) ([]byte, error) {
	request.Body = nil
	if request.Op == blocks.GetList {
		request.Index = 0 // which means nothing, and so must not set fetches apart
	}
	if answer, err := r.Folder.Read(request); err == nil {
		return answer, nil
	}
	if answer, ok := r.cached(request); ok {
		return answer, nil
	}
	// The list comes first, since it may show that the block is here as part of another value.
	if request.Op == blocks.GetBlock && r.caches(request.Value) && !r.Cache.HasList(request.Value) {
		if _, err := r.read(ctx, blocks.Request{Op: blocks.GetList, Value: request.Value}, hops); err != nil {
			return nil, err
		}
	}
	f, err := r.join(request, hops)
	if err != nil {
		return nil, err
	}
	select {
	case <-f.done:
		return f.answer, f.err
	case <-ctx.Done():
		return nil, fmt.Errorf("%w: the value's blocks did not come in time: try again", overlay.ErrUnavailable)
	}
}

func (r *Relay) cached(request blocks.Request) ([]byte, bool) {
	answer, ok := r.Cache.Get(request)
	if ok && request.Op == blocks.GetBlock {
		r.hits.Add(1)
	}
	return answer, ok
}

// Counters describes the cache.
func (r *Relay) Counters() map[string]uint64 {
	return map[string]uint64{
		"block_cache_bytes": uint64(r.Cache.Size()),
		"block_cache_hits":  r.hits.Load(), "block_cache_misses": r.misses.Load(),
	}
}

// caches lets blocks rest only where their keyspace does, which may be kept to some regions.
func (r *Relay) caches(v blocks.Value) bool {
	return r.Held(v.Keyspace).Version() > 0 && r.Cache.Takes(v)
}

// join returns the fetch that is under way for a request, or starts one.
//
// While the tree is being repaired, proxies may take each other for parents. But each passes on one
// hop fewer, and no read joins a fetch that has more hops left than itself. So no request goes round
// for ever, and no fetch waits for itself. A child that is refused asks the keepers.
func (r *Relay) join(request blocks.Request, hops int) (*fetch, error) {
	parent, depth := r.wayUp()
	key := request.Path()
	r.mu.Lock()
	defer r.mu.Unlock()
	if f := r.fetches[key]; f != nil {
		if f.hops > hops {
			return nil, fmt.Errorf("%w: the tree is being repaired", overlay.ErrBusy)
		}
		return f, nil
	}
	if len(r.fetches) >= maxFetches {
		return nil, fmt.Errorf("%w: try again shortly", overlay.ErrBusy)
	}
	f := &fetch{hops: min(hops, depth), done: make(chan struct{})}
	r.fetches[key] = f
	go func() {
		f.answer, f.err = r.fetch(request, parent, f.hops)
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(r.fetches, key)
		close(f.done)
	}()
	return f, nil
}

// wayUp returns whom to ask, and how many hops may lie between this proxy and the root.
func (r *Relay) wayUp() (parent keyspace.ID, depth int) {
	if path := r.Path(); len(path) > 1 {
		parent, depth = path[len(path)-2], len(path)-1
	}
	if attached := r.Parent(); attached != parent && attached != (keyspace.ID{}) {
		return attached, maxHops // no lease has come through it, so the depth is unknown
	}
	return parent, depth
}

func (r *Relay) fetch(request blocks.Request, parent keyspace.ID, hops int) ([]byte, error) {
	if answer, ok := r.cached(request); ok { // its list has just come, or another fetch has just ended
		return answer, nil
	}
	if request.Op == blocks.GetBlock {
		r.misses.Add(1)
	}
	answer, ok := r.fromParent(request, parent, hops)
	if !ok {
		var err error
		if answer, err = r.fromKeepers(request); err != nil {
			return nil, err
		}
	}
	if r.caches(request.Value) {
		r.Cache.Put(request, answer)
	}
	return answer, nil
}

func (r *Relay) fromKeepers(request blocks.Request) ([]byte, error) {
	ctx, cancel := context.WithTimeout(r.life, httpapi.TransferTimeout(blocks.MaxBody))
	defer cancel()
	answer, err := r.Keepers(ctx, request)
	if errors.Is(err, overlay.ErrUnavailable) {
		err = fmt.Errorf("%w; nor are they all cached here: try another proxy, or again once the root answers", err)
	}
	return answer, err
}

// fromParent returns the parent's answer, if it gives one that verifies.
func (r *Relay) fromParent(request blocks.Request, parent keyspace.ID, hops int) ([]byte, bool) {
	if hops == 0 {
		return nil, false
	}
	ctx, cancel := context.WithTimeout(r.life, httpapi.TransferTimeout(blocks.MaxBody))
	defer cancel()
	request.Body = []byte{byte(hops - 1)}
	answer, err := r.AskParent(ctx, parent, request)
	if err == nil {
		_, err = request.Check(answer)
	}
	return answer, err == nil
}

// Run drops the cached blocks of values that were replaced or deleted.
// At last it closes the cache, and ends the fetches.
func (r *Relay) Run(ctx context.Context) {
	defer r.stop()
	defer r.Cache.Close()
	for clock.Sleep(ctx, r.Grace/roundsPerGrace) {
		scanned := map[keyspace.ID]bool{}
		current := map[blocks.Value]bool{}
		r.Cache.Collect(func(v blocks.Value) bool {
			if !scanned[v.Keyspace] {
				scanned[v.Keyspace] = true
				for _, named := range blocks.In(r.Held(v.Keyspace)) {
					current[named] = true
				}
			}
			return current[v]
		}, time.Now().Add(-r.Grace))
	}
}
