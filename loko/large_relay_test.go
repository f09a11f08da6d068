package loko_test

import (
	"bytes"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
)

func cachedFiles(p *proxytest.Proxy) []string {
	return surely(filepath.Glob(filepath.Join(p.Config.Data, "block-cache", "*")))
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
			wantLarge(t, edge.Client, id, data)
			entry := surely(sibling.Client.Get(ctx, id, "file", keyspace.Level{}))
			tree.Root.Stop()

			check(t, os.WriteFile(cachedFiles(edge)[0], noise(2, blockSize+64), 0o600))
			for _, p := range []*proxytest.Proxy{edge, sibling} {
				var got bytes.Buffer
				v := surely(p.Client.Get(ctx, id, "file", keyspace.Level{Kind: keyspace.Local}))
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
	if got := dials.Load(); got != count {
		t.Errorf("%d blocks took %d connections to the root", count, got)
	}
}

func TestLargeCacheKeepsItsBound(t *testing.T) {
	t.Parallel()
	tree, data := proxytest.New(t), noise(1, 8*blockSize)
	edge := tree.Join(tree.Root, func(c *loko.ProxyConfig) { c.BlockCacheSize = 4 * blockSize })
	id := surely(tree.Root.Signer.PutFrom(t.Context(), "files", "file", sectionOf(data))).Keyspace
	wantLarge(t, edge.Client, id, data)
	if got := len(cachedFiles(edge)); got != 3 { // each has a proof too
		t.Errorf("the cache has %d blocks, want 3", got)
	}
	for _, c := range []struct{ bound, want int }{{3 * blockSize, 2}, {-1, 0}} {
		edge.Stop()
		edge.Config.BlockCacheSize = int64(c.bound)
		edge.Start()
		if got := len(cachedFiles(edge)); got != c.want {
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
