package loko_test

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
	"github.com/loko-dns/loko/signer"
)

const blockSize = keyspace.BlockSize

func noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func sectionOf(data []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

func readLarge(t *testing.T, c *loko.Client, id keyspace.ID, offset, length int64) ([]byte, error) {
	v, err := c.Get(t.Context(), id, "file", keyspace.Level{})
	if err != nil {
		return nil, err
	}
	var got bytes.Buffer
	err = c.Copy(t.Context(), &got, v, offset, length)
	return got.Bytes(), err
}

func wantLarge(t *testing.T, c *loko.Client, id keyspace.ID, want []byte) {
	t.Helper()
	if got, err := readLarge(t, c, id, 0, keyspace.MaxLargeSize); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("read %d bytes (%v), which are not the %d stored", len(got), err, len(want))
	}
}

func blockFiles(p *proxytest.Proxy) []string {
	return surely(filepath.Glob(filepath.Join(p.Config.Data, "large-blocks", "[0-9a-f]*")))
}

func awaitBlocks(t *testing.T, p *proxytest.Proxy, want int) {
	t.Helper()
	proxytest.Eventually(t, func() error {
		if got := len(blockFiles(p)); got != want {
			return fmt.Errorf("%s has %d blocks, not %d", p.Config.Name, got, want)
		}
		return nil
	})
}

// A blockMeter counts a client's bytes, and can alter the blocks that it is sent.
type blockMeter struct {
	sent, received atomic.Int64
	alter          atomic.Bool
}

func (m *blockMeter) RoundTrip(r *http.Request) (*http.Response, error) {
	resp, err := http.DefaultTransport.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	m.sent.Add(r.ContentLength)
	m.received.Add(int64(len(body)))
	if m.alter.Load() && strings.HasPrefix(r.URL.Path, httpapi.LargePath) {
		body[0] ^= 1
	}
	resp.Body = io.NopCloser(bytes.NewReader(body))
	return resp, err
}

func TestLargeValuesTravelByBlock(t *testing.T) {
	t.Parallel()
	tree, ctx, meter := proxytest.New(t), t.Context(), new(blockMeter)
	edge := tree.Join(tree.Root)
	client := surely(loko.NewClient(edge.APIURL(), loko.ClientOptions{HTTPClient: &http.Client{Transport: meter}}))
	owner, data := signer.New(tree.Keys, client), noise(1, 10*blockSize+77)
	id := surely(owner.PutFrom(ctx, "files", "file", sectionOf(data))).Keyspace
	wantLarge(t, client, id, data)
	if atEdge, atRoot := len(blockFiles(edge)), len(blockFiles(tree.Root)); atEdge != 0 || atRoot != 11 {
		t.Errorf("the edge has %d blocks and the root %d, want 0 and 11", atEdge, atRoot)
	}

	const oneBlock, at = blockSize + 16<<10, 5*blockSize + 9
	meter.received.Store(0)
	if got := surely(readLarge(t, client, id, at, 100)); !bytes.Equal(got, data[at:at+100]) || meter.received.Load() > oneBlock {
		t.Errorf("a read of 100 bytes moved %d and gave %x", meter.received.Load(), got)
	}
	meter.sent.Store(0)
	meter.received.Store(0)
	surely(owner.Overwrite(ctx, "files", "file", at, sectionOf([]byte("patch"))))
	// The old block is fetched twice: to hash the new one, and to send it.
	if sent, received := meter.sent.Load(), meter.received.Load(); sent > oneBlock || received > 2*oneBlock {
		t.Errorf("an overwrite of 5 bytes sent %d and received %d", sent, received)
	}
	copy(data[at:], "patch")
	wantLarge(t, client, id, data)

	meter.alter.Store(true)
	if got, err := readLarge(t, client, id, 0, 1); !errors.Is(err, loko.ErrUnverified) || len(got) > 0 {
		t.Errorf("an altered block gave %x, %v", got, err)
	}
	if _, err := owner.Overwrite(ctx, "files", "file", 0, sectionOf(noise(2, blockSize))); !errors.Is(err, loko.ErrUnverified) {
		t.Errorf("an altered list gave %v", err)
	}
}

func TestLargeOverwritesAgreeWithASlice(t *testing.T) {
	t.Parallel()
	root, want := proxytest.New(t).Root, []byte("small")
	id := surely(root.Signer.PutFrom(t.Context(), "files", "file", sectionOf(want))).Keyspace
	for i, w := range []struct{ offset, size int }{
		{2, 1}, {5, blockSize - 5}, {blockSize, 1}, {blockSize - 1, 3}, {7, 0},
		{blockSize, 2 * blockSize}, {3 * blockSize, 10}, {blockSize, blockSize}, {1, 4 * blockSize},
	} {
		patch := noise(byte(i), w.size)
		surely(root.Signer.Overwrite(t.Context(), "files", "file", int64(w.offset), sectionOf(patch)))
		want = append(want, patch[copy(want[w.offset:], patch):]...)
		wantLarge(t, root.Client, id, want)
	}
	if _, err := root.Signer.Overwrite(t.Context(), "files", "file", int64(len(want)+1), sectionOf(want)); err == nil {
		t.Error("a write past the end left a hole")
	}
}

func TestLargeUploadsNeedTheOwnersWord(t *testing.T) {
	t.Parallel()
	tree, ctx := proxytest.New(t), t.Context()
	edge, data := tree.Join(tree.Root), noise(1, blockSize+1)
	first, second := apitest.Key("owner", 1), apitest.Key("owner", 2)
	if _, err := edge.Client.Upload(ctx, second, keyspace.Plain{}, 0, sectionOf(data)); !errors.Is(err, keyspace.ErrNotAdmitted) {
		t.Errorf("a stranger's upload gave %v", err)
	}
	surely(edge.Signer.Admit(ctx, "guest", second.Keyspace()))
	change, _ := apitest.Sign(t, keyspace.Empty(second.Keyspace()), second, keyspace.Plain{}.Edit("a"))
	check(t, edge.Client.Submit(ctx, change))

	v := blocks.Value{Keyspace: second.Keyspace(), Large: keyspace.Large{Size: int64(len(data))}}
	list := blocks.NewList(v)
	list.Set(0, data[:blockSize])
	list.Set(1, data[blockSize:])
	v.Root = list.Root()
	upload := func(key keyspace.SigningKey, value keyspace.Large, age time.Duration) []byte {
		return append(key.SignUpload(value, time.Now().Add(-age)), list...)
	}
	flip := func(b []byte, fromEnd int) []byte { b[len(b)-fromEnd] ^= 1; return b }
	for _, c := range []struct {
		name string
		op   blocks.Op
		body []byte
		want error
	}{
		{"a block with no upload", blocks.PutBlock, data[:blockSize], keyspace.ErrForged},
		{"no upload", blocks.PutList, list, keyspace.ErrMalformed},
		{"a retired key", blocks.PutList, upload(first, v.Large, 0), keyspace.ErrRetired},
		{"an old upload", blocks.PutList, upload(second, v.Large, 2*time.Hour), keyspace.ErrForged},
		{"another value's upload", blocks.PutList, upload(second, keyspace.Large{Size: v.Size}, 0), keyspace.ErrForged},
		{"a wrong signature", blocks.PutList, flip(upload(second, v.Large, 0), len(list)+ed25519.SignatureSize), keyspace.ErrForged},
		{"a wrong list", blocks.PutList, flip(upload(second, v.Large, 0), 1), keyspace.ErrForged},
		{"a good upload", blocks.PutList, upload(second, v.Large, 0), nil},
		{"a block that it does not list", blocks.PutBlock, noise(2, blockSize), keyspace.ErrForged},
	} {
		url := edge.APIURL() + httpapi.LargePath + blocks.Request{Op: c.op, Value: v}.Path()
		resp, err := http.Post(url, httpapi.BinaryType, bytes.NewReader(c.body))
		if check(t, err); resp.StatusCode != http.StatusOK {
			err = httpapi.ReadError(resp)
		}
		if resp.Body.Close(); !errors.Is(err, c.want) {
			t.Errorf("%s gave %v, want %v", c.name, err, c.want)
		}
	}
	if files := blockFiles(tree.Root); len(files) > 0 {
		t.Errorf("the root stored %v", files)
	}
}

func TestLargeBlocksAreCollectedOnceUnwanted(t *testing.T) {
	t.Parallel()
	root, ctx, data := proxytest.New(t).Root, t.Context(), noise(1, 3*blockSize)
	first := surely(root.Signer.PutFrom(ctx, "files", "file", sectionOf(data)))
	surely(root.Signer.Overwrite(ctx, "files", "file", 0, sectionOf([]byte("new"))))
	surely(root.Signer.Rollback(ctx, "files", first.Version))
	wantLarge(t, root.Client, first.Keyspace, data)

	root.Stop()
	root.Config.BlockGrace = time.Second
	root.Start()
	awaitBlocks(t, root, 3)
	if _, err := root.Signer.Rollback(ctx, "files", first.Version+1); !errors.Is(err, loko.ErrBlocksMissing) {
		t.Errorf("a rollback to collected blocks gave %v", err)
	}
	wantLarge(t, root.Client, first.Keyspace, data)
	surely(root.Signer.Remove(ctx, "files", "file"))
	awaitBlocks(t, root, 0)
}

func TestLargeValuesFollowTheRootGroup(t *testing.T) {
	t.Parallel()
	tree, data := proxytest.New(t, func(c *loko.ProxyConfig) { c.Lease = time.Second }), noise(1, 2*blockSize)
	second, third := tree.Join(tree.Root), tree.Join(tree.Root)
	id := surely(tree.Root.Signer.PutFrom(t.Context(), "files", "file", sectionOf(data))).Keyspace
	formGroup(t, tree.Root, second, third)
	awaitBlocks(t, second, 2)
	awaitBlocks(t, third, 2)
	tree.Root.Stop()
	insist(t, func() (signer.Result, error) {
		return second.Signer.Overwrite(t.Context(), "files", "file", 0, sectionOf([]byte("new")))
	})
	copy(data, "new")
	wantLarge(t, third.Client, id, data)
	awaitBlocks(t, second, 3)
	awaitBlocks(t, third, 3)
}

func TestLargeValuesAreBackedUp(t *testing.T) {
	tree, edge := newBackedUpTree(t)
	ctx, data := t.Context(), noise(1, 5*blockSize+1)
	id := surely(edge.Signer.PutFrom(ctx, "files", "file", sectionOf(data))).Keyspace
	saved := backUp(t, edge)

	check(t, os.WriteFile(blockFiles(tree.Root)[0], []byte("rot"), 0o600))
	wantLarge(t, edge.Client, id, data) // from its cache
	check(t, os.RemoveAll(filepath.Join(edge.Config.Data, "block-cache")))
	if _, err := readLarge(t, edge.Client, id, 0, int64(len(data))); !errors.Is(err, loko.ErrBlocksMissing) {
		t.Errorf("a damaged block gave %v", err)
	}
	if r := surely(edge.Client.Backup(ctx, io.Discard)); len(r.Incomplete) != 1 {
		t.Errorf("the backup calls %q incomplete, want the one value", r.Incomplete)
	}
	edge.Stop()
	tree.Root.Stop()
	altered := bytes.Clone(saved)
	altered[bytes.Index(saved, data[:64])] ^= 1
	if _, err := loko.Restore(bytes.NewReader(altered), loko.RestoreConfig{Data: edge.Config.Data}); !errors.Is(err, keyspace.ErrForged) || len(blockFiles(edge)) > 0 {
		t.Errorf("an altered backup gave %v, and left %v", err, blockFiles(edge))
	}
	restoreInto(t, edge, saved)
	edge.Start()
	wantLarge(t, edge.Client, id, data)
}
