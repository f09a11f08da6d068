package loko_test

import (
	"bytes"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/signer"
)

func cachedBlocks(p *proxytest.Proxy) []string {
	files := surely(filepath.Glob(filepath.Join(p.Config.Data, "block-cache", "*")))
	return slices.DeleteFunc(files, func(file string) bool {
		_, err := blocks.ParseValue(filepath.Base(file))
		return err == nil // a list
	})
}

func keepParent(c *loko.ProxyConfig) { c.FixedParent = true }

func TestLargeValuesAreReadAgainWithTheRootDead(t *testing.T) {
	for _, setting := range []string{"access=public", "access=private", "replicas=demand"} {
		t.Run(setting, func(t *testing.T) {
			t.Parallel()
			tree, ctx, data := proxytest.New(t, keepParent), t.Context(), noise(1, 3*blockSize+5)
			middle := tree.Join(tree.Root)
			edge, sibling := tree.Join(middle), tree.Join(middle)
			id := surely(tree.Root.Signer.PutFrom(ctx, "files", "file", sectionOf(data))).Keyspace
			setPolicy(t, tree.Root, "files", setting)
			// A proxy caches no block until it has saved the keyspace, which a child's read does not wait for.
			surely(middle.Client.Get(ctx, id, "file", keyspace.Level{}))
			wantLarge(t, edge.Client, id, data)
			if got := len(cachedBlocks(middle)); got != 4 {
				t.Fatalf("the proxy between has cached %d of 4 blocks", got)
			}
			entry := surely(sibling.Client.Get(ctx, id, "file", keyspace.Level{}))
			tree.Root.Stop()

			check(t, os.WriteFile(cachedBlocks(edge)[0], noise(2, blockSize), 0o600))
			for p, level := range map[*proxytest.Proxy]keyspace.Level{
				edge: {Kind: keyspace.Local}, sibling: {Kind: keyspace.Bounded, Bound: time.Hour},
			} {
				var got bytes.Buffer
				v := surely(p.Client.Get(ctx, id, "file", level))
				if check(t, p.Client.Copy(ctx, &got, v, 0, v.Size())); !bytes.Equal(got.Bytes(), data) {
					t.Errorf("%s gave other bytes", p.Config.Name)
				}
			}
			if setting != "access=private" {
				return
			}
			request := blocks.Request{Op: blocks.GetBlock, Value: blocks.Value{Keyspace: id, Large: *entry.Large}}
			if status, _ := fetchRaw(t, edge, http.MethodGet, httpapi.LargePath+request.Path()); status != http.StatusForbidden {
				t.Errorf("without a credential, a cached block gave status %d", status)
			}
			request.Value.Keyspace = edge.Tree()
			if status, _ := fetchRaw(t, edge, http.MethodGet, httpapi.LargePath+request.Path()); status == http.StatusOK {
				t.Error("a cached block was served under a public keyspace")
			}
		})
	}
}

func TestLargeValuesReachAnEdgeThatRestartsWithTheRootDead(t *testing.T) {
	t.Parallel()
	tree, ctx, data := proxytest.New(t, keepParent), t.Context(), noise(1, 3*blockSize)
	middle := tree.Join(tree.Root)
	edge := tree.Join(middle)
	id := surely(tree.Root.Signer.PutFrom(ctx, "files", "file", sectionOf(data))).Keyspace
	surely(tree.Root.Signer.PutFrom(ctx, "files", "unread", sectionOf(noise(2, 2*blockSize))))
	wantLarge(t, middle.Client, id, data)
	surely(edge.Client.Get(ctx, id, "file", keyspace.Level{}))
	edge.Stop()
	tree.Root.Stop()
	awaitCutOff(t, middle)
	edge.Start()
	read := func(name string) error {
		var got bytes.Buffer
		v, err := edge.Client.Get(ctx, id, name, keyspace.Level{Kind: keyspace.Local})
		if err == nil {
			err = edge.Client.Copy(ctx, &got, v, 0, v.Size())
		}
		if err == nil && !bytes.Equal(got.Bytes(), data) {
			t.Error("the edge gave other bytes")
		}
		return err
	}
	proxytest.Eventually(t, func() error { return read("file") })
	if path := statusOf(t, edge).Path; len(path) > 0 {
		t.Errorf("the edge knows its path, so this shows nothing: %v", path)
	}
	if err := read("unread"); !errors.Is(err, overlay.ErrUnavailable) || strings.Contains(err.Error(), "in time") {
		t.Errorf("blocks that nobody has cached gave: %v", err)
	}
}

func TestLargeCacheIsInTheMetrics(t *testing.T) {
	t.Parallel()
	tree, data := proxytest.New(t), noise(1, 3*blockSize)
	edge := tree.Join(tree.Root)
	id := surely(tree.Root.Signer.PutFrom(t.Context(), "files", "file", sectionOf(data))).Keyspace
	for range 3 {
		wantLarge(t, edge.Client, id, data)
	}
	got := scrape(t, edge)
	for name, want := range map[string]float64{"hits_total": 6, "misses_total": 3, "bytes": 3*blockSize + 4096} {
		if name = "block_cache_" + name; got[name] != want {
			t.Errorf("%s is %v, want %v", name, got[name], want)
		}
	}
}

func TestLargeReadersBelowAProxyShareItsLink(t *testing.T) {
	t.Parallel()
	const count = 16
	tree, data := proxytest.New(t, keepParent), noise(1, count*blockSize)
	var dials atomic.Int64 // each fetch is one
	middle := tree.Join(tree.Root, func(c *loko.ProxyConfig) {
		c.LinkDelay = func(peer string) time.Duration {
			// Other parts of the proxy dial too.
			if peer == tree.Root.Config.Name && bytes.Contains(debug.Stack(), []byte("/blobs.")) {
				dials.Add(1)
			}
			return 0
		}
	})
	edges := []*proxytest.Proxy{tree.Join(middle), tree.Join(middle)}
	id := surely(tree.Root.Signer.PutFrom(t.Context(), "files", "file", sectionOf(data))).Keyspace
	dials.Store(0)
	var readers sync.WaitGroup
	for i := range 20 {
		readers.Go(func() {
			if got, err := readLarge(t, edges[i%2].Client, id, 0, count*blockSize); !bytes.Equal(got, data) {
				t.Errorf("reader %d got other bytes: %v", i, err)
			}
		})
	}
	readers.Wait()
	if got := dials.Swap(0); got != count+1 {
		t.Errorf("%d blocks and their list took %d connections to the root", count, got)
	}

	surely(tree.Root.Signer.Overwrite(t.Context(), "files", "file", blockSize, sectionOf([]byte("new"))))
	copy(data[blockSize:], "new")
	wantLarge(t, edges[0].Client, id, data)
	if got := dials.Load(); got != 2 {
		t.Errorf("one new block and the new list took %d connections to the root", got)
	}
}

func TestLargeCacheKeepsItsBound(t *testing.T) {
	t.Parallel()
	tree, data := proxytest.New(t), noise(1, 8*blockSize)
	edge := tree.Join(tree.Root, func(c *loko.ProxyConfig) { c.BlockCacheSize = 4 * blockSize })
	id := surely(tree.Root.Signer.PutFrom(t.Context(), "files", "file", sectionOf(data))).Keyspace
	wantLarge(t, edge.Client, id, data)
	if got := len(cachedBlocks(edge)); got != 3 { // and their list
		t.Errorf("the cache has %d blocks, want 3", got)
	}
	for _, c := range []struct{ bound, want int }{{3 * blockSize, 2}, {-1, 0}} {
		edge.Stop()
		edge.Config.BlockCacheSize = int64(c.bound)
		edge.Start()
		if got := len(cachedBlocks(edge)); got != c.want {
			t.Errorf("with a bound of %d, %d blocks are left, want %d", c.bound, got, c.want)
		}
	}
	wantLarge(t, edge.Client, id, data)
}

func TestLargeQuotasAreEnforcedByKeepers(t *testing.T) {
	t.Parallel()
	tree, ctx, data := proxytest.New(t), t.Context(), noise(1, 3*blockSize)
	edge := tree.Join(tree.Root)
	put := func(ref, name string, data []byte) error {
		_, err := edge.Signer.PutFrom(ctx, ref, name, sectionOf(data))
		return err
	}
	id := surely(edge.Signer.PutFrom(ctx, "files", "file", sectionOf(data))).Keyspace
	surely(edge.Signer.SetQuota(ctx, id, 5*blockSize))
	err := put("files", "more", noise(2, 2*blockSize))
	if !errors.Is(err, keyspace.ErrTooLarge) || !strings.Contains(err.Error(), "quota") || len(blockFiles(tree.Root)) != 3 {
		t.Errorf("a value over the quota gave %v, and left %d blocks", err, len(blockFiles(tree.Root)))
	}
	check(t, put("others", "more", noise(2, 6*blockSize)))
	setPolicy(t, tree.Root, "files", "access=private")
	for _, p := range tree.Proxies {
		if used := surely(p.Client.LargeUsage(ctx, id)); used != 3*blockSize+4096 {
			t.Errorf("%s says that %d bytes are in use", p.Config.Name, used)
		}
		if status, _ := fetchRaw(t, p, http.MethodGet, httpapi.UsagePath+id.String()); status != http.StatusForbidden {
			t.Errorf("without a credential, the usage gave status %d", status)
		}
	}
	surely(edge.Signer.Overwrite(ctx, "files", "file", 0, sectionOf([]byte("one new block"))))
	if _, err := edge.Signer.Overwrite(ctx, "files", "file", 0, sectionOf([]byte("another"))); !errors.Is(err, keyspace.ErrTooLarge) {
		t.Errorf("replaced blocks take no room: %v", err)
	}
	surely(edge.Signer.SetQuota(ctx, id, 1))
	check(t, put("files", "file", data)) // which is there already
	wantLarge(t, edge.Client, id, data)
	surely(edge.Signer.SetQuota(ctx, id, 0))
	check(t, put("files", "more", noise(2, 2*blockSize)))
}

func TestLargeQuotasHoldInARootGroup(t *testing.T) {
	t.Parallel()
	tree, ctx := proxytest.New(t, func(c *loko.ProxyConfig) { c.Lease = time.Second }), t.Context()
	second, third := tree.Join(tree.Root), tree.Join(tree.Root)
	id := surely(second.Signer.PutFrom(ctx, "files", "file", sectionOf(noise(1, 2*blockSize)))).Keyspace
	surely(second.Signer.SetQuota(ctx, id, 5*blockSize))
	formGroup(t, tree.Root, second, third)
	putMore := func(count int) (signer.Result, error) {
		return third.Signer.PutFrom(ctx, "files", "more", sectionOf(noise(byte(count), count*blockSize)))
	}
	wantRefused := func(count, stored int, keepers ...*proxytest.Proxy) {
		t.Helper()
		for _, p := range keepers {
			awaitBlocks(t, p, stored)
		}
		proxytest.Eventually(t, func() error {
			_, err := putMore(count)
			if err == nil {
				t.Fatalf("%d more blocks were stored", count)
			} else if errors.Is(err, keyspace.ErrTooLarge) {
				return nil
			}
			return err // the lead may be moving
		})
		for _, p := range keepers {
			if got := len(blockFiles(p)); got != stored {
				t.Errorf("after a refusal %s has %d blocks, want %d", p.Config.Name, got, stored)
			}
		}
	}
	wantRefused(3, 2, tree.Root, second, third) // the newcomers count what they have copied
	insist(t, func() (signer.Result, error) { return putMore(2) })
	awaitBlocks(t, second, 4)
	awaitBlocks(t, third, 4)
	tree.Root.Stop()
	wantRefused(4, 4, second, third)
	insist(t, func() (signer.Result, error) { return third.Signer.SetQuota(ctx, id, 9*blockSize) })
	insist(t, func() (signer.Result, error) { return putMore(4) })
}

func TestLargePrivateBlocksStayPrivateOnceTheirZoneIsRemoved(t *testing.T) {
	t.Parallel()
	tree, ctx, data := proxytest.New(t), t.Context(), noise(1, 2*blockSize)
	edge := tree.Join(tree.Root)
	guest, policy := apitest.Key("guest", 1), keyspace.DefaultPolicy()
	policy.Access = keyspace.AccessPrivate
	surely(edge.Signer.Admit(ctx, "example.", guest.Keyspace()))
	entry := surely(edge.Client.Upload(ctx, guest, keyspace.Plain{}, 0, sectionOf(data)))
	edits := append(zonetest.Edits(t, zonetest.Parse(t, "example.", smallZone)), entry.Edit("file"))
	change, state := apitest.Sign(t, keyspace.Empty(guest.Keyspace()), guest, edits...)
	check(t, edge.Client.Submit(ctx, change))
	surely(edge.Signer.Admit(ctx, "example.", guest.Keyspace())) // now that it can be served
	wantLarge(t, edge.Client, guest.Keyspace(), data)
	change, _ = apitest.Sign(t, state, guest, policy.Edit())
	check(t, edge.Client.Submit(ctx, change))
	surely(edge.Signer.RemoveZone(ctx, "example.")) // which withdraws the admission
	request := blocks.Request{Op: blocks.GetBlock, Value: blocks.Value{Keyspace: guest.Keyspace(), Large: *entry.Large}}
	for _, p := range []*proxytest.Proxy{edge, tree.Root, tree.Join(edge)} {
		if status, _ := fetchRaw(t, p, http.MethodGet, httpapi.LargePath+request.Path()); status != http.StatusForbidden {
			t.Errorf("without a credential, %s gave status %d", p.Config.Name, status)
		}
	}
}
