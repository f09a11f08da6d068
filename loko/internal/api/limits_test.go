package api_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
	"github.com/loko-dns/loko/overlay"
)

// These tests run on synctest's clock, over pipes, which have no buffer: a
// caller that does not read holds up the server at once.
type pipes struct {
	conns  chan net.Conn
	closed chan struct{}
	t      *testing.T
}

func servePipes(t *testing.T, b apitest.Proxy) *pipes {
	p := &pipes{make(chan net.Conn), make(chan struct{}), t}
	server := &http.Server{Handler: apitest.Handler(b), ReadHeaderTimeout: time.Minute}
	go func() { _ = server.Serve(p) }()
	t.Cleanup(func() {
		server.Close()
		time.Sleep(time.Minute) // on the fake clock: net/http lingers over a refused body
	})
	return p
}

func (p *pipes) Addr() net.Addr { return &net.UnixAddr{} }
func (p *pipes) Close() error   { close(p.closed); return nil }

func (p *pipes) Accept() (net.Conn, error) {
	select {
	case conn := <-p.conns:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

// post announces size bytes, sends body, and lets the server go as far as it can.
func (p *pipes) post(path string, size int, body []byte) net.Conn {
	near, far := net.Pipe()
	p.t.Cleanup(func() { near.Close() })
	p.conns <- far
	go fmt.Fprintf(near, "POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", path, size, body)
	synctest.Wait()
	return near
}

func (p *pipes) expect(conn net.Conn, what string, status int) {
	p.t.Helper()
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		p.t.Fatalf("%s: %v", what, err)
	}
	defer resp.Body.Close()
	if body, err := io.ReadAll(resp.Body); err != nil || resp.StatusCode != status {
		p.t.Fatalf("%s: got %d %.200q, %v; want %d", what, resp.StatusCode, body, err, status)
	}
}

type crowded struct {
	*apitest.Backend
	gate chan struct{}
}

func (c crowded) Status(context.Context, bool) httpapi.Status {
	<-c.gate
	return httpapi.Status{}
}

func TestRequestLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := crowded{newBackend(t), make(chan struct{})}
		h := apitest.Handler(b)
		get := func(path string) int {
			w := httptest.NewRecorder()
			h.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "http://localhost"+path, nil))
			return w.Code
		}
		expect := func(path string, status int) {
			t.Helper()
			if synctest.Wait(); get(path) != status {
				t.Errorf("%s: got %d, want %d", path, get(path), status)
			}
		}
		for range 3999 {
			go get(httpapi.StatusPath)
		}
		expect(httpapi.TreePath, 200)
		go get(httpapi.StatusPath)
		expect(httpapi.TreePath, 429)
		expect("/readyz", 200)
		close(b.gate)
		expect(httpapi.TreePath, 200)
	})
}

func allocated() uint64 {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return m.TotalAlloc
}

func TestLargeProofsTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const valueSize = 700 << 10
		b := newBackend(t)
		value := strings.Repeat("v", valueSize)
		b.Write(t, owner, put("x1", value), put("x3", value))
		p := servePipes(t, b)
		read := func(span keyspace.Span) net.Conn {
			body := httpapi.AppendSpans(nil, []keyspace.Span{span})
			return p.post(httpapi.ProofPath(id, keyspace.Level{}), len(body), body)
		}
		var stalled []net.Conn
		for range 8 {
			stalled = append(stalled, read(keyspace.Span{}))
		}
		p.expect(read(keyspace.Key(keyspace.PlainKey("a/b"))), "a small proof", 200)
		p.expect(read(keyspace.Key(keyspace.PlainKey("x2"))), "an absence between large neighbours", 429)

		before := allocated()
		waiting := read(keyspace.Span{})
		if spent := allocated() - before; spent > valueSize {
			t.Errorf("a proof took %d bytes before its turn", spent)
		}
		p.expect(stalled[0], "a slow reader", 200)
		p.expect(waiting, "the next in turn", 200)

		read(keyspace.Span{})
		p.expect(read(keyspace.Span{}), "once stalled readers are dropped", 200)
	})
}

// Heads are public, so anyone can begin a change and never finish it.
func TestStalledChangesGiveWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBackend(t)
		p := servePipes(t, b)
		submit := func(size int) net.Conn {
			change, _ := apitest.Sign(t, b.State(id), owner, put("k", strings.Repeat("v", size)))
			return p.post(httpapi.ChangesPath, change.Size(), change.Bytes())
		}
		head, _ := b.State(id).Head().MarshalBinary()
		first := p.post(httpapi.ChangesPath, keyspace.MaxChangeSize, head)
		p.expect(submit(100<<10), "beside one stalled change", 200)
		p.post(httpapi.ChangesPath, keyspace.MaxChangeSize, head)
		p.expect(submit(10), "a small change", 200)
		p.expect(submit(100<<10), "with no room", 429)
		p.expect(submit(100<<10), "once stalled senders are dropped", 200)
		p.expect(first, "the stalled sender", 400)
	})
}

// slowCommit outlasts the deadline of any one step of a body.
type slowCommit struct{ *apitest.Backend }

func (s slowCommit) Submit(ctx context.Context, after httpapi.Token, c ...*keyspace.Change) (overlay.Stamp, error) {
	select {
	case <-time.After(17 * time.Second):
		return s.Backend.Submit(ctx, after, c...)
	case <-ctx.Done():
		return after.Stamp, ctx.Err()
	}
}

func TestSlowChangeArrives(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBackend(t)
		p := servePipes(t, slowCommit{b})
		change, _ := apitest.Sign(t, b.State(id), owner, put("k", strings.Repeat("v", 1000<<10)))
		conn := p.post(httpapi.ChangesPath, change.Size(), nil)
		for body := bytes.NewBuffer(change.Bytes()); body.Len() > 0; {
			time.Sleep(5 * time.Second)
			if _, err := conn.Write(body.Next(128 << 10)); err != nil {
				t.Fatal(err)
			}
		}
		p.expect(conn, "a slow but steady sender", 200)
	})
}
