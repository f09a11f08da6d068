package api_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
	"github.com/loko-dns/loko/overlay"
)

// partitioned holds a public copy of a keyspace that has since been made private. It has every block.
type partitioned struct {
	lagging
	healed chan struct{}
}

func newPartitioned(t *testing.T) partitioned {
	b := newBackend(t)
	p := partitioned{lagging{b, b.State(id)}, make(chan struct{})}
	b.Write(t, owner, privatePolicy())
	return p
}

func (p partitioned) Peek(ctx context.Context, id keyspace.ID, _ time.Duration) (*keyspace.State, error) {
	select {
	case <-p.healed:
		return p.State(id), nil
	case <-ctx.Done():
		return nil, overlay.ErrUnavailable
	}
}

func (partitioned) Blocks(context.Context, blocks.Request) ([]byte, error) { return nil, nil }

func blockStatus(ctx context.Context, h http.Handler) int {
	value := blocks.Value{Keyspace: id, Large: keyspace.Large{Size: keyspace.BlockSize + 1}}
	url := "http://127.0.0.1" + httpapi.LargePath + blocks.Request{Op: blocks.GetBlock, Value: value}.Path()
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequestWithContext(ctx, http.MethodGet, url, nil))
	return w.Code
}

func TestACutOffProxyWaitsOnceForAllBlocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPartitioned(t)
		h := apitest.Handler(p)
		var waited time.Duration
		for range 100 {
			began := time.Now()
			if status := blockStatus(t.Context(), h); status != http.StatusOK {
				t.Fatalf("the copy that is held gave status %d", status)
			}
			waited += time.Since(began)
			time.Sleep(700 * time.Millisecond)
		}
		if waited != time.Second {
			t.Errorf("the requests waited for %v in all", waited)
		}
		close(p.healed)
		synctest.Wait()
		if status := blockStatus(t.Context(), h); status != http.StatusForbidden {
			t.Errorf("once the tree answered, got status %d", status)
		}
	})
}

func TestPeeksEndOnceNobodyAsks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := apitest.Handler(newPartitioned(t))
		for range 2 {
			began := time.Now()
			if blockStatus(t.Context(), h); time.Since(began) != time.Second {
				t.Errorf("a request after a pause waited for %v", time.Since(began))
			}
			time.Sleep(time.Minute)
		}
	})
}

func TestACallerThatHangsUpIsNotJudgedByAnOldCopy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPartitioned(t)
		h := apitest.Handler(p)
		time.AfterFunc(100*time.Millisecond, func() { close(p.healed) })
		impatient, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if status := blockStatus(impatient, h); status != http.StatusServiceUnavailable {
			t.Errorf("it got status %d", status)
		}
		if status := blockStatus(t.Context(), h); status != http.StatusForbidden {
			t.Errorf("the next caller got status %d", status)
		}
	})
}
