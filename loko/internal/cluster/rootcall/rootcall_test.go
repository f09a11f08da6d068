package rootcall

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/overlay"
)

var rootID, edgeID, otherID = keyspace.ID{1}, keyspace.ID{2}, keyspace.ID{3}

// A proxy is a caller, and whom it takes for the root.
type proxy struct {
	*Caller
	root atomic.Pointer[keyspace.ID]
}

func (p *proxy) start(t *testing.T, c Config) {
	p.root.Store(&rootID)
	c.Root = func() (keyspace.ID, bool) {
		root := *p.root.Load()
		return root, root != keyspace.ID{}
	}
	p.Caller = New(c)
	t.Cleanup(p.Close)
}

// A pair is a root and an edge, joined over loopback.
type pair struct {
	root, edge proxy
	dials      atomic.Int32
	expelled   atomic.Bool
	stopRoot   context.CancelFunc
	// parked gets the context of each call to /park, which waits for that to end.
	parked chan context.Context
}

func newEndpoint() *transport.Endpoint {
	_, key, _ := ed25519.GenerateKey(nil)
	return transport.NewEndpoint(key, nil)
}

func newPair(t *testing.T, spoken transport.Protocol) *pair {
	t.Parallel()
	p := &pair{parked: make(chan context.Context, 1)}
	p.root.start(t, Config{
		Self: rootID, IsMember: func(*transport.Conn) bool { return !p.expelled.Load() },
		Handlers: map[string]Handler{
			"/echo": func(_ context.Context, request []byte) ([]byte, error) { return request, nil },
			"/busy": func(context.Context, []byte) ([]byte, error) { return nil, fmt.Errorf("%w: full", overlay.ErrBusy) },
			"/park": func(ctx context.Context, _ []byte) ([]byte, error) {
				p.parked <- ctx
				<-ctx.Done()
				return nil, ctx.Err()
			},
		},
	})
	serving, stop := context.WithCancel(t.Context())
	p.stopRoot = stop
	listener := fuzztest.Must(newEndpoint().Serve(
		fuzztest.Must(net.Listen("tcp", "127.0.0.1:0")), []transport.Protocol{spoken},
		func(transport.Protocol, ed25519.PublicKey) error { return nil },
		func(conn *transport.Conn) { _ = p.root.Serve(serving, conn) }))
	t.Cleanup(func() { listener.Close() })
	p.edge.start(t, Config{Self: edgeID, Dial: func(ctx context.Context, id keyspace.ID) (*transport.Conn, error) {
		if id != rootID {
			return nil, errors.New("no such member")
		}
		p.dials.Add(1)
		options := transport.DialOptions{Verify: func(ed25519.PublicKey) error { return nil }}
		return newEndpoint().Dial(ctx, listener.Addr().String(), Protocol, options)
	}})
	return p
}

// park returns once the root is handling a call.
func (p *pair) park(ctx context.Context, from *proxy) (handler context.Context, outcome <-chan error) {
	ended := make(chan error, 1)
	go func() {
		_, err := from.Call(ctx, "/park", nil)
		ended <- err
	}()
	return <-p.parked, ended
}

func (p *proxy) want(t *testing.T, path string, want error) {
	t.Helper()
	if _, err := p.Call(t.Context(), path, nil); !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", path, err, want)
	}
}

func TestTheRootAndAnEdgeGetTheSameAnswers(t *testing.T) {
	p := newPair(t, Protocol)
	request := bytes.Repeat([]byte("larger than a window "), 1<<17)
	for _, from := range []*proxy{&p.root, &p.edge} {
		if answer, err := from.Call(t.Context(), "/echo", request); err != nil || !bytes.Equal(answer, request) {
			t.Errorf("got %d bytes of %d, and %v", len(answer), len(request), err)
		}
		from.want(t, "/busy", overlay.ErrBusy)
		from.want(t, "/later", keyspace.ErrUnsupported)
	}
}

func TestAWaitingCallHoldsUpNoOther(t *testing.T) {
	p := newPair(t, Protocol)
	handler, _ := p.park(t.Context(), &p.edge)
	var calling sync.WaitGroup
	for range 20 {
		calling.Go(func() { p.edge.want(t, "/echo", nil) })
	}
	if calling.Wait(); p.dials.Load() != 1 || handler.Err() != nil {
		t.Errorf("%d connections, and the first call has met %v", p.dials.Load(), handler.Err())
	}
}

func TestWhatEndsACallEndsItsHandler(t *testing.T) {
	for name, end := range map[string]func(*pair, context.CancelFunc){
		"the caller gives up":       func(_ *pair, cancel context.CancelFunc) { cancel() },
		"the edge closes":           func(p *pair, _ context.CancelFunc) { p.edge.Close() },
		"the edge has a new root":   func(p *pair, _ context.CancelFunc) { p.edge.root.Store(&otherID) },
		"the edge has no root":      func(p *pair, _ context.CancelFunc) { p.edge.root.Store(new(keyspace.ID)) },
		"the root has stepped down": func(p *pair, _ context.CancelFunc) { p.root.root.Store(&otherID) },
		"the root stops":            func(p *pair, _ context.CancelFunc) { p.stopRoot() },
	} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t, Protocol)
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			handler, outcome := p.park(ctx, &p.edge)
			end(p, cancel)
			if err := <-outcome; !errors.Is(err, overlay.ErrUnavailable) {
				t.Errorf("got %v", err)
			}
			<-handler.Done()
		})
	}
}

func TestOnlyTheRootAnswers(t *testing.T) {
	p := newPair(t, Protocol)
	p.root.root.Store(&otherID)
	p.edge.want(t, "/echo", overlay.ErrUnavailable)
}

func TestAFormerMemberIsNotAnswered(t *testing.T) {
	p := newPair(t, Protocol)
	p.edge.want(t, "/echo", nil)
	p.expelled.Store(true)
	p.edge.want(t, "/echo", overlay.ErrUnavailable)
}

func TestARootOfAnEarlierReleaseIsDialledOnce(t *testing.T) {
	p := newPair(t, "loko-tree/1")
	p.edge.want(t, "/echo", keyspace.ErrUnsupported)
	if p.edge.want(t, "/echo", keyspace.ErrUnsupported); p.dials.Load() != 1 {
		t.Errorf("it was dialled %d times", p.dials.Load())
	}
}
