package connlimit

import (
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

type fakeConn struct {
	net.Conn
	closed bool
}

func (c *fakeConn) Close() error {
	c.closed = true
	return nil
}

func (c *fakeConn) Read(b []byte) (int, error) { return len(b), nil }

func budgetOf(n int) *Budget { return NewBudget(func() int { return n }) }

func fill(p *Pool, n int) (conns []*Conn) {
	for range n {
		conn := new(fakeConn)
		conns = append(conns, &Conn{conn, p.Add(conn)})
	}
	return conns
}

func wantClosed(t *testing.T, conns []*Conn, want ...int) {
	t.Helper()
	var got []int
	for i, c := range conns {
		if c.Conn.(*fakeConn).closed {
			got = append(got, i)
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("closed %v, want %v", got, want)
	}
}

func TestLongestIdleGoesFirst(t *testing.T) {
	for _, p := range []*Pool{budgetOf(5).NewPool(100, nil), budgetOf(100).NewPool(5, nil)} {
		conns := fill(p, 5)
		conns[0].BeginRequest()
		conns[0].BeginRequest()
		conns[0].EndRequest()
		conns[1].Touch()
		_, _ = conns[2].Read(make([]byte, 1)) // a part of a request is no progress
		fill(p, 2)
		wantClosed(t, conns, 2, 3)
		if conns[2].Release() || !conns[4].Release() {
			t.Error("Release should say which is still open")
		}
		fill(p, 1)
		wantClosed(t, conns, 2, 3)
		p.Close()
		wantClosed(t, conns, 0, 1, 2, 3)
		wantClosed(t, fill(p, 1), 0)
	}
}

func TestCrowdLeavesOtherPoolsAlone(t *testing.T) {
	b := budgetOf(10)
	quiet, crowded := b.NewPool(100, nil), b.NewPool(100, nil)
	few := fill(quiet, 3)
	fill(crowded, 50)
	wantClosed(t, append(few, fill(quiet, 1)...))
	if b.held != 10 {
		t.Errorf("%d connections are held", b.held)
	}
}

func TestBusyConnectionsLeaveRoomForNewcomers(t *testing.T) {
	p := budgetOf(8).NewPool(100, nil)
	busy := fill(p, 8)
	for _, c := range busy {
		c.BeginRequest()
	}
	_, _ = busy[0].Read(make([]byte, 1))
	wantClosed(t, fill(p, 3), 0)
	wantClosed(t, busy, 1, 2)
}

func TestBudgetFollowsTheLimit(t *testing.T) {
	size := 6
	p := NewBudget(func() int { return size }).NewPool(100, nil)
	conns := fill(p, 6)
	size = 3
	fill(p, 1)
	wantClosed(t, conns, 0, 1, 2, 3)
}

// A crampedSocket has so many descriptors for a pool, and always a client waiting.
type crampedSocket struct {
	net.Listener
	pool  *Pool
	files int
}

func (crampedSocket) Addr() net.Addr { return nil }

func (s crampedSocket) Accept() (net.Conn, error) {
	if s.pool.len() >= s.files {
		return nil, &net.OpError{Op: "accept", Err: os.NewSyscallError("accept4", syscall.EMFILE)}
	}
	return new(fakeConn), nil
}

func TestShortageOfFilesEvicts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		accept := func(p *Pool, files, n int) (took time.Duration) {
			began := time.Now()
			for range n {
				if _, err := p.Listen(crampedSocket{pool: p, files: files}).Accept(); err != nil {
					t.Fatal(err)
				}
			}
			return time.Since(began)
		}
		p := budgetOf(1000).NewPool(1000, nil)
		if took := accept(p, 100, 300); took != 0 || p.len() != 75 {
			t.Errorf("%d connections after %v, want a quarter of the files left free at once", p.len(), took)
		}
		time.Sleep(shortageTime)
		if accept(p, 1000, 100); p.len() != 175 {
			t.Errorf("%d connections once the shortage is over", p.len())
		}
		if took := accept(budgetOf(1000).NewPool(1000, nil), 1, 2); took != grace {
			t.Errorf("the only client had %v to send its request", took)
		}
	})
}

func TestRequestInProgressOutlastsIdleConnections(t *testing.T) {
	began, finish := make(chan struct{}), make(chan struct{})
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		close(began)
		<-finish
	}))
	p := budgetOf(4).NewPool(100, nil)
	server.Listener = p.Listen(server.Listener)
	Watch(server.Config)
	server.StartTLS()
	defer server.Close()
	go func() {
		<-began
		fill(p, 20)
		close(finish)
	}()
	response, err := server.Client().Get(server.URL)
	if err != nil {
		t.Fatal(err)
	}
	response.Body.Close()
}
