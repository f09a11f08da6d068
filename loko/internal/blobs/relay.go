package blobs

import (
	"context"
	"fmt"
	"math"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/sync/singleflight"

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

// A Source answers a request for blocks.
type Source func(context.Context, blocks.Request) ([]byte, error)

// RelayConfig is what a [Relay] needs of its proxy.
type RelayConfig struct {
	Folder *blocks.Folder
	Cache  *blocks.Cache
	// Grace is how long the cache keeps a block that no entry names and nobody reads.
	Grace time.Duration
	// Path leads from the root to this proxy.
	Path func() []keyspace.ID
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
	fetches singleflight.Group
	slots   *semaphore.Weighted
}

// NewRelay returns a relay, which should then be run.
func NewRelay(c RelayConfig) *Relay {
	return &Relay{RelayConfig: c, slots: semaphore.NewWeighted(maxFetches)}
}

// Blocks serves a client's request. Writes go straight to the keepers.
func (r *Relay) Blocks(ctx context.Context, request blocks.Request) ([]byte, error) {
	if request.Writes() {
		return r.Keepers(ctx, request)
	}
	return r.read(ctx, request, math.MaxUint8)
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

// read goes up the tree by at most so many hops. While the tree is being repaired, proxies may
// take each other for parents. But a fetch is shared only among reads with equal hops left, and
// waits only for one with fewer, so no request goes round for ever and no fetch waits for itself.
func (r *Relay) read(ctx context.Context, request blocks.Request, hops int) ([]byte, error) {
	request.Body = nil
	if answer, err := r.Folder.Read(request); err == nil {
		return answer, nil
	}
	if answer, ok := r.Cache.Get(request); ok {
		return answer, nil
	}
	var parent keyspace.ID
	path := r.Path()
	hops = min(hops, max(len(path)-1, 0))
	if hops > 0 {
		parent = path[len(path)-2]
	}
	shared := r.fetches.DoChan(fmt.Sprint(hops, "/", request.Path()), func() (any, error) {
		return r.fetch(context.WithoutCancel(ctx), request, parent, hops) // others may be waiting
	})
	select {
	case result := <-shared:
		answer, _ := result.Val.([]byte)
		return answer, result.Err
	case <-ctx.Done():
		return nil, fmt.Errorf("%w: the value's blocks did not come in time: try again", overlay.ErrUnavailable)
	}
}

func (r *Relay) fetch(ctx context.Context, request blocks.Request, parent keyspace.ID, hops int) ([]byte, error) {
	if answer, ok := r.Cache.Get(request); ok { // another fetch has just ended
		return answer, nil
	}
	if !r.slots.TryAcquire(1) {
		return nil, fmt.Errorf("%w: try again shortly", overlay.ErrBusy)
	}
	defer r.slots.Release(1)
	answer, ok := r.fromParent(ctx, request, parent, hops)
	if !ok {
		ctx, cancel := context.WithTimeout(ctx, httpapi.TransferTimeout(blocks.MaxBody))
		defer cancel()
		var err error
		if answer, err = r.Keepers(ctx, request); err != nil {
			return nil, err
		}
	}
	// Blocks rest only where their keyspace does, which may be kept to some regions.
	if r.Held(request.Value.Keyspace).Version() > 0 {
		r.Cache.Put(request, answer)
	}
	return answer, nil
}

// fromParent returns the parent's answer, if it gives one that verifies.
func (r *Relay) fromParent(ctx context.Context, request blocks.Request, parent keyspace.ID, hops int) ([]byte, bool) {
	if hops == 0 {
		return nil, false
	}
	ctx, cancel := context.WithTimeout(ctx, httpapi.TransferTimeout(blocks.MaxBody))
	defer cancel()
	request.Body = []byte{byte(hops - 1)}
	answer, err := r.AskParent(ctx, parent, request)
	if err == nil {
		_, err = request.Check(answer)
	}
	return answer, err == nil
}

// Run drops the cached blocks of values that were replaced or deleted, and at last closes the cache.
func (r *Relay) Run(ctx context.Context) {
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
