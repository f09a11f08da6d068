package blobs

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
	"github.com/loko-dns/loko/overlay"
)

// A network is relays in virtual time, with one keeper that has a value of four blocks.
type network struct {
	t          *testing.T
	value      blocks.Value
	keeper     *blocks.Folder
	state      *keyspace.State
	relays     map[byte]*Relay
	sent       [8]atomic.Int64 // requests for blocks to its parent, by each relay
	fromKeeper atomic.Int64
}

func countBlock(count *atomic.Int64, r blocks.Request) {
	if r.Op == blocks.GetBlock {
		count.Add(1)
	}
}

func newNetwork(t *testing.T) *network {
	n := &network{t: t, keeper: blocks.NewFolder(t.TempDir()), relays: map[byte]*Relay{}}
	owner := apitest.Key("owner", 1)
	_, n.state = apitest.Sign(t, keyspace.Empty(owner.Keyspace()), owner, keyspace.Plain{}.Edit("a"))
	n.value.Size = 4 * keyspace.BlockSize
	list := blocks.NewList(n.value)
	for i := range n.value.Count() {
		list.Set(i, testBlock(i))
	}
	n.value.Root = list.Root()
	_, err := n.keeper.PutList(n.value, list)
	for i := range n.value.Count() {
		err = errors.Join(err, n.keeper.PutBlock(n.value, i, testBlock(i)))
	}
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func testBlock(i int64) []byte { return bytes.Repeat([]byte{byte(i)}, keyspace.BlockSize) }

// add makes the last relay of a path.
func (n *network) add(cacheSize int64, path ...byte) *Relay {
	self, data := path[len(path)-1], n.t.TempDir()
	var ids []keyspace.ID
	for _, number := range path {
		ids = append(ids, keyspace.ID{number})
	}
	n.relays[self] = NewRelay(RelayConfig{
		Folder: blocks.NewFolder(data), Cache: blocks.OpenCache(data, cacheSize), Grace: time.Hour,
		Path:   func() []keyspace.ID { return ids },
		Parent: func() keyspace.ID { return keyspace.ID{} },
		Held:   func(keyspace.ID) *keyspace.State { return n.state },
		AskParent: func(ctx context.Context, id keyspace.ID, r blocks.Request) ([]byte, error) {
			countBlock(&n.sent[self], r)
			time.Sleep(time.Millisecond)
			reply, _ := n.relays[id[0]].Answer(ctx, encodeCall(r))
			return decodeReply(reply)
		},
		Keepers: func(_ context.Context, r blocks.Request) ([]byte, error) {
			countBlock(&n.fromKeeper, r)
			time.Sleep(time.Millisecond)
			return n.keeper.Read(r)
		},
	})
	return n.relays[self]
}

// read has each relay read the whole value, all at once.
func (n *network) read(relays ...byte) {
	var readers sync.WaitGroup
	for _, number := range relays {
		readers.Go(func() {
			for i := range n.value.Count() {
				request := blocks.Request{Op: blocks.GetBlock, Value: n.value, Index: i}
				if got, err := n.relays[number].Blocks(n.t.Context(), request); !bytes.HasPrefix(got, testBlock(i)) {
					n.t.Errorf("relay %d gave another block %d: %v", number, i, err)
				}
			}
		})
	}
	readers.Wait()
}

func (n *network) wantFromKeeper(want int64) {
	n.t.Helper()
	if got := n.fromKeeper.Load(); got != want {
		n.t.Errorf("the keeper was asked %d times, want %d", got, want)
	}
}

func TestTwentyReadersShareEachFetch(t *testing.T) {
	for _, cacheSize := range []int64{-1, 1 << 30} {
		synctest.Test(t, func(t *testing.T) {
			n := newNetwork(t)
			n.add(cacheSize, 0)
			n.add(cacheSize, 0, 1)
			n.add(cacheSize, 0, 1, 2)
			n.add(cacheSize, 0, 1, 3)
			n.read(bytes.Repeat([]byte{2, 3}, 10)...)
			for relay := 1; relay <= 3; relay++ {
				if got := n.sent[relay].Load(); got != 4 {
					t.Errorf("with a cache of %d, relay %d fetched 4 blocks in %d calls", cacheSize, relay, got)
				}
			}
		})
	}
}

func TestRelaysThatAreEachOthersParentsReachAKeeper(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, began := newNetwork(t), time.Now()
		n.add(-1, 0, 2, 1)
		n.add(-1, 0, 1, 2)
		n.read(1, 2)
		if took := time.Since(began); took > time.Second {
			t.Errorf("the reads waited for each other for %v", took)
		}
	})
}

func TestRelaysWithoutAPathAskThoseThatTheyAreAttachedTo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t)
		attach := func(child, parent byte) {
			n.add(-1, child).Parent = func() keyspace.ID { return keyspace.ID{parent} }
		}
		n.add(1<<30, 1)
		n.read(1)
		attach(2, 1)
		attach(3, 2)
		n.read(3)
		n.wantFromKeeper(4)

		attach(2, 3) // a circle
		began := time.Now()
		n.read(2, 3)
		if took := time.Since(began); took > time.Second {
			t.Errorf("the reads waited for each other for %v", took)
		}
	})
}

func TestAParentThatFailsOrLiesIsPassedOver(t *testing.T) {
	for _, failure := range []error{nil, io.EOF, blocks.ErrMissing} {
		n := newNetwork(t)
		n.add(1<<30, 0, 1).AskParent = func(context.Context, keyspace.ID, blocks.Request) ([]byte, error) {
			return testBlock(9), failure
		}
		n.read(1)
		n.read(1)
		n.wantFromKeeper(4)
	}
}

func TestBlocksAreCachedOnlyBesideTheirKeyspace(t *testing.T) {
	n := newNetwork(t)
	n.add(1<<30, 0).Held = keyspace.Empty
	n.read(0)
	n.read(0)
	n.wantFromKeeper(8)
}

func TestBlocksThatNoEntryNamesLeaveTheCache(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t)
		go n.add(1<<30, 0).Run(t.Context())
		n.read(0)
		time.Sleep(time.Hour / 2)
		n.read(0)
		n.wantFromKeeper(4)
		time.Sleep(2 * time.Hour)
		n.read(0)
		n.wantFromKeeper(8)
	})
}

func TestFetchesAreBoundedAndEndWithTheRelay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t)
		relay := n.add(-1, 0)
		relay.Keepers = func(ctx context.Context, _ blocks.Request) ([]byte, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}
		ended, end := context.WithCancel(t.Context())
		end()
		request := blocks.Request{Op: blocks.GetList, Value: n.value}
		for i := range maxFetches + 1 {
			request.Value.Size++
			if _, err := relay.Blocks(ended, request); errors.Is(err, overlay.ErrBusy) != (i == maxFetches) {
				t.Fatalf("read %d gave %v", i, err)
			}
		}
		relay.Run(ended)
		if synctest.Wait(); len(relay.fetches) > 0 {
			t.Errorf("%d fetches outlast the relay", len(relay.fetches))
		}
	})
}

func TestOnlyReadsAreRelayed(t *testing.T) {
	n := newNetwork(t)
	relay := n.add(-1, 0)
	for op, body := range map[blocks.Op][]byte{blocks.PutBlock: {1}, "other": {1}, blocks.GetBlock: nil} {
		reply, _ := relay.Answer(t.Context(), encodeCall(blocks.Request{Op: op, Value: n.value, Body: body}))
		if _, err := decodeReply(reply); !errors.Is(err, keyspace.ErrMalformed) {
			t.Errorf("%s gave %v", op, err)
		}
	}
}
