package listen

import (
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loko-dns/loko/internal/connlimit"
)

func TestPipelinedRepliesOvertakeParkedOnes(t *testing.T) {
	s, parked := start(t, 1, "127.0.0.1:0")
	c := dial(t, "tcp", s.Addrs()[0])
	split := frame("split")
	c.write(frame("park 1") + frame("a") + frame("park 2") + frame("b") + split[:4])
	c.expect("a")
	c.expect("b")
	c.write(split[4:])
	c.expect("split")
	if err := c.Conn.(*net.TCPConn).CloseWrite(); err != nil {
		t.Fatal(err)
	}
	first, second := next(t, parked), next(t, parked)
	second.Reply(second.Packet)
	c.expect("park 2")
	first.Reply(first.Packet)
	c.expect("park 1")
	c.expectEOF()
}

func TestQuietestConnectionMakesWay(t *testing.T) {
	s, _ := start(t, 1, "127.0.0.1:0")
	conns := make([]client, maxStreams)
	for i := range conns {
		conns[i] = dial(t, "tcp", s.Addrs()[0])
		conns[i].echoes("hello")
	}
	conns[0].echoes("still here")
	dial(t, "tcp", s.Addrs()[0]).echoes("newcomer")
	conns[1].expectEOF()
	conns[0].echoes("kept")
	conns[2].echoes("kept")
}

// inBubble runs f against a stream on a pipe, under a simulated clock.
func inBubble(t *testing.T, f func(t *testing.T, c client, parked <-chan *Parked)) {
	synctest.Test(t, func(t *testing.T) {
		parked := make(chan *Parked, 2*maxStreamParked)
		s := &Server{newResponder: func() Responder { return &echo{parked: parked} }, done: make(chan struct{})}
		defer close(s.done)
		near, far := net.Pipe()
		defer near.Close()
		go serveStream(s, &connlimit.Conn{Conn: far, Slot: connlimit.Process.NewPool(1, nil).Add(far)}, nil)
		f(t, client{near, t, true}, parked)
	})
}

func TestOnlyWholeQueriesKeepAConnectionOpen(t *testing.T) {
	inBubble(t, func(t *testing.T, c client, _ <-chan *Parked) {
		time.Sleep(idleTimeout - time.Second)
		c.echoes("in time")
		last := time.Now()
		time.Sleep(idleTimeout / 2)
		c.write(frame("never finished")[:5])
		c.expectEOF()
		if idle := time.Since(last); idle != idleTimeout {
			t.Errorf("closed after %v, want %v", idle, idleTimeout)
		}
	})
}

func TestClientThatDoesNotReadIsClosed(t *testing.T) {
	inBubble(t, func(_ *testing.T, c client, _ <-chan *Parked) {
		c.send("unread")
		time.Sleep(stallTimeout + time.Second)
		c.expectEOF()
	})
}

func TestLateRepliesDoNotPileUp(t *testing.T) {
	inBubble(t, func(t *testing.T, c client, parked <-chan *Parked) {
		const queries = 2*maxUnsent/maxStreamMessage + 4
		c.write(strings.Repeat(frame("park"), queries))
		// All are read first: an early reply would block the reader in its write.
		var waiting []*Parked
		for range queries {
			waiting = append(waiting, next(t, parked))
		}
		synctest.Wait()
		began := time.Now()
		for _, p := range waiting {
			p.Reply(make([]byte, maxStreamMessage))
		}
		if n, _ := io.Copy(io.Discard, c); n != 0 || time.Since(began) != 0 {
			t.Errorf("read %d bytes in %v, want the connection closed at once", n, time.Since(began))
		}
	})
}

func TestParkedQueriesPauseReading(t *testing.T) {
	inBubble(t, func(t *testing.T, c client, parked <-chan *Parked) {
		var queries strings.Builder
		for i := range maxStreamParked + 10 {
			queries.WriteString(frame("park" + strconv.Itoa(i)))
		}
		c.write(queries.String())
		synctest.Wait()
		if len(parked) != maxStreamParked {
			t.Fatalf("%d queries parked, want %d", len(parked), maxStreamParked)
		}
		for i := range maxStreamParked + 10 {
			p := next(t, parked)
			p.Reply(p.Packet)
			c.expect("park" + strconv.Itoa(i))
		}
	})
}

func TestSessionIsIdleOnlyOnceAllIsAnswered(t *testing.T) {
	inBubble(t, func(t *testing.T, c client, parked <-chan *Parked) {
		c.send("park")
		p := next(t, parked)
		for range 2 {
			time.Sleep(2 * idleTimeout)
			c.echoes("meanwhile")
		}
		time.Sleep(idleTimeout / 2)
		p.Reply(p.Packet)
		c.expect("park")
		last := time.Now()
		c.expectEOF()
		if idle := time.Since(last); idle != idleTimeout {
			t.Errorf("closed %v after the last reply, want %v", idle, idleTimeout)
		}
	})
}

func TestSeriesGoesOnWhileItMakesProgress(t *testing.T) {
	inBubble(t, func(t *testing.T, c client, parked <-chan *Parked) {
		c.send("park")
		p, failed := next(t, parked), make(chan time.Time)
		go func() {
			for err := error(nil); err == nil; {
				err = p.Send(make([]byte, maxStreamMessage-1))
			}
			p.Reply(nil)
			failed <- time.Now()
		}()
		for range 20 {
			time.Sleep(stallTimeout - time.Second)
			if _, err := io.ReadFull(c, make([]byte, writeStep)); err != nil {
				t.Fatal(err)
			}
		}
		stopped := time.Now()
		if held := (<-failed).Sub(stopped); held != stallTimeout {
			t.Errorf("a reader that stopped held the series for %v, want %v", held, stallTimeout)
		}
	})
}
