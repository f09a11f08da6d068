package group

import (
	"bytes"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"
)

// A slowLink delivers its writes at a fixed rate, and records its longest queue.
type slowLink struct {
	net.Conn
	queue   chan []byte
	free    time.Time
	longest time.Duration
}

const slowLinkByte = time.Second / 150_000

func (l *slowLink) Write(p []byte) (int, error) {
	l.free = time.Now().Add(max(time.Until(l.free), 0) + time.Duration(len(p))*slowLinkByte)
	l.longest = max(l.longest, time.Until(l.free))
	l.queue <- bytes.Clone(p)
	return len(p), nil
}

func (l *slowLink) deliver() {
	for p := range l.queue {
		time.Sleep(time.Duration(len(p)) * slowLinkByte)
		_, _ = l.Conn.Write(p)
	}
}

func TestALargeCallLeavesASlowLinksQueueShort(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		link := &slowLink{Conn: near, queue: make(chan []byte, 1024)}
		defer close(link.queue)
		go link.deliver()
		call := bytes.Repeat([]byte("snapshot"), 1<<17)
		go func() {
			called, got := &calledConn{Conn: far}, make([]byte, len(call))
			if _, err := io.ReadFull(called, got); err == nil && bytes.Equal(got, call) {
				_, _ = called.Write([]byte("whole"))
			}
			far.Close()
		}()
		caller := newPacedConn(link)
		_, err := caller.Write(call)
		must(t, err)
		reply, err := io.ReadAll(caller)
		must(t, err)
		if string(reply) != "whole" || link.longest > 200*time.Millisecond {
			t.Errorf("the reply was %q, and the longest queue %v", reply, link.longest)
		}
	})
}

// A recordedConn reads from a script, and keeps what is written.
type recordedConn struct {
	net.Conn
	script  io.Reader
	written bytes.Buffer
}

func (c *recordedConn) Read(p []byte) (int, error)  { return c.script.Read(p) }
func (c *recordedConn) Write(p []byte) (int, error) { return c.written.Write(p) }

func FuzzPacedFrames(f *testing.F) {
	f.Add(appendFrame(appendFrame([]byte{pacedMark}, wantsReceipt, []byte("first")), 0, []byte("second")))
	f.Add(appendFrame(appendFrame(nil, 0, nil), 0, []byte("reply")))
	f.Fuzz(func(t *testing.T, data []byte) {
		script := func(data []byte) *recordedConn { return &recordedConn{script: bytes.NewReader(data)} }
		for _, end := range []net.Conn{newPacedConn(script(data)), &calledConn{Conn: script(data)}} {
			if got, _ := io.ReadAll(end); len(got) > len(data) {
				t.Fatalf("%d bytes came out of %d", len(got), len(data))
			}
		}
		data = data[:min(len(data), pacedCall-1)]
		wire := script(nil)
		_, err := newPacedConn(wire).Write(data)
		must(t, err)
		if got, _ := io.ReadAll(&calledConn{Conn: script(wire.written.Bytes())}); !bytes.Equal(got, data) {
			t.Fatalf("%x arrived as %x", data, got)
		}
	})
}
