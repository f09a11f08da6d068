package listen

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"
)

// patience is how long a test waits before it gives up.
const patience = 20 * time.Second

// echo returns each message, except those that begin with a command.
type echo struct {
	parked chan *Parked
	begun  bool
}

func (e *echo) Begin() { e.begun = true }

func (e *echo) Respond(q *Query, out []byte) []byte {
	switch {
	case !e.begun:
		return append(out, "Begin was not called"...)
	case bytes.HasPrefix(q.Packet, []byte("drop")):
		return nil
	case bytes.HasPrefix(q.Packet, []byte("who")):
		return q.From.AppendTo(out)
	case bytes.HasPrefix(q.Packet, []byte("fill")):
		return out[:cap(out)]
	case bytes.HasPrefix(q.Packet, []byte("park")):
		p := q.Park()
		if p == nil {
			return append(out, "full"...)
		}
		e.parked <- p
		return nil
	}
	return append(out, q.Packet...)
}

func start(t *testing.T, workers int, addrs ...string) (*Server, <-chan *Parked) {
	t.Helper()
	parked := make(chan *Parked, maxParkedBytes/parkedOverhead)
	s, err := bindAndServe(Config{Addrs: addrs, Workers: workers}, func() Responder { return &echo{parked: parked} })
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	return s, parked
}

// A client speaks either protocol. Its UDP socket is connected, so it sees
// only replies from the address that it asked.
type client struct {
	net.Conn
	t      *testing.T
	stream bool
}

func dial(t *testing.T, network string, addr netip.AddrPort) client {
	t.Helper()
	conn, err := net.Dial(network, addr.String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	if err := conn.SetDeadline(time.Now().Add(patience)); err != nil {
		t.Fatal(err)
	}
	return client{conn, t, network == "tcp"}
}

func frame(message string) string {
	return string(binary.BigEndian.AppendUint16(nil, uint16(len(message)))) + message
}

func (c client) write(raw string) {
	c.t.Helper()
	if _, err := io.WriteString(c, raw); err != nil {
		c.t.Fatal(err)
	}
}

func (c client) send(message string) {
	c.t.Helper()
	if c.stream {
		message = frame(message)
	}
	c.write(message)
}

func (c client) receive() string {
	c.t.Helper()
	b := make([]byte, maxUDPRequest+1)
	var n int
	var err error
	if !c.stream {
		n, err = c.Read(b)
	} else if _, err = io.ReadFull(c, b[:lengthSize]); err == nil {
		b = make([]byte, binary.BigEndian.Uint16(b))
		n, err = io.ReadFull(c, b)
	}
	if err != nil {
		c.t.Fatal(err)
	}
	return string(b[:n])
}

func (c client) expect(want string) {
	c.t.Helper()
	if got := c.receive(); got != want {
		c.t.Fatalf("received %.40q, want %.40q", got, want)
	}
}

func (c client) echoes(message string) {
	c.t.Helper()
	c.send(message)
	c.expect(message)
}

func (c client) expectEOF() {
	c.t.Helper()
	if n, err := c.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		c.t.Fatalf("read %d bytes, %v; want the connection closed", n, err)
	}
}

func next(t *testing.T, parked <-chan *Parked) *Parked {
	t.Helper()
	select {
	case p := <-parked:
		return p
	case <-time.After(patience):
		t.Fatal("no query was parked")
		return nil
	}
}

func needAddress(t *testing.T, host string) {
	t.Helper()
	conn, err := net.ListenPacket("udp", net.JoinHostPort(host, "0"))
	if err != nil {
		t.Skipf("this machine lacks %s: %v", host, err)
	}
	conn.Close()
}

func TestRepliesComeFromTheAddressAsked(t *testing.T) {
	for _, c := range []struct{ bind, ask string }{
		{"127.0.0.1:0", "127.0.0.1"},
		{"0.0.0.0:0", "127.0.0.2"},
		{":0", "127.0.0.2"},
		{"[::1]:0", "::1"},
		{"[::]:0", "::1"},
		{":0", "::1"},
	} {
		for _, network := range []string{"udp", "tcp"} {
			t.Run(network+" "+c.bind+" "+c.ask, func(t *testing.T) {
				needAddress(t, c.ask)
				s, parked := start(t, 3, c.bind)
				cl := dial(t, network, netip.AddrPortFrom(netip.MustParseAddr(c.ask), s.Addrs()[0].Port()))
				cl.send("park")
				p := next(t, parked)
				cl.send("who")
				cl.expect(cl.LocalAddr().String())
				if p.From.String() != cl.LocalAddr().String() || p.Stream != cl.stream {
					t.Errorf("parked query is from %v, stream %t", p.From, p.Stream)
				}
				p.Reply(p.Packet)
				cl.expect("park")
			})
		}
	}
}

func TestSizes(t *testing.T) {
	s, _ := start(t, 1, "127.0.0.1:0")
	for network, limit := range map[string]int{"udp": maxDatagram, "tcp": maxStreamMessage} {
		c := dial(t, network, s.Addrs()[0])
		c.send("")
		c.send("drop")
		if !c.stream {
			c.send(strings.Repeat("x", maxUDPRequest+1))
			c.echoes(strings.Repeat("z", maxUDPRequest))
		}
		c.echoes(strings.Repeat("y", limit))
		c.send("fill")
		if got := len(c.receive()); got != limit {
			t.Errorf("%s: room for a reply of %d bytes, want %d", network, got, limit)
		}
	}
}

func TestBothFamiliesShareAPort(t *testing.T) {
	needAddress(t, "::1")
	both, _ := start(t, 1, ":0")
	_, port, _ := net.SplitHostPort(both.Addrs()[0].String())
	both.Close()
	s, _ := start(t, 2, "0.0.0.0:"+port, "[::]:"+port)
	for i, host := range []string{"127.0.0.1", "::1"} {
		dial(t, "udp", netip.AddrPortFrom(netip.MustParseAddr(host), s.Addrs()[i].Port())).echoes(host)
	}
}

func TestHeldPortIsRefused(t *testing.T) {
	holder, _ := start(t, 2, "127.0.0.1:0")
	held := holder.Addrs()[0].String()
	spare, _ := start(t, 2, "127.0.0.1:0")
	free := spare.Addrs()[0].String()
	spare.Close()

	_, err := Bind(Config{Addrs: []string{free, held}, Workers: 2})
	if e, ok := errors.AsType[*BindError](err); !ok || e.Addr != held {
		t.Fatalf("Start = %v, want a BindError for %s", err, held)
	}
	start(t, 2, free) // the failed start has let go of it

	if sockets, err := bindUDP("udp4", net.UDPAddrFromAddrPort(holder.Addrs()[0]), 2); err == nil {
		t.Error("joined the UDP sockets of another server", closeUDP(sockets))
	}
}

func TestBadConfig(t *testing.T) {
	for want, c := range map[string]Config{
		"missing port": {Addrs: []string{"127.0.0.1"}},
		"invalid port": {Addrs: []string{"127.0.0.1:65536"}},
		"-1 DNS":       {Workers: -1},
		"1025 DNS":     {Workers: maxWorkers + 1},
	} {
		if _, err := Bind(c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Start = %v, want an error with %q", err, want)
		}
	}
}

func TestParkingIsBounded(t *testing.T) {
	s, parked := start(t, 1, "127.0.0.1:0")
	c := dial(t, "udp", s.Addrs()[0])
	query := "park" + strings.Repeat(".", maxDatagram-len("park"))
	var last *Parked
	for range maxParkedBytes / (maxDatagram + parkedOverhead) {
		c.send(query)
		last = next(t, parked)
	}
	c.send(query)
	c.expect("full")
	last.Reply(nil)
	c.send(query)
	next(t, parked).Reply([]byte("room again"))
	c.expect("room again")
}

func TestCloseDoesNotWaitForParkedQueries(t *testing.T) {
	s, parked := start(t, 2, "127.0.0.1:0")
	tcp := dial(t, "tcp", s.Addrs()[0])
	tcp.send("park")
	dial(t, "udp", s.Addrs()[0]).send("park")
	first, second := next(t, parked), next(t, parked)
	s.Close()
	first.Reply([]byte("late"))
	second.Reply([]byte("late"))
	tcp.expectEOF()
}

func bindAndServe(c Config, newResponder func() Responder) (*Server, error) {
	s, err := Bind(c)
	if err == nil {
		s.Serve(newResponder)
	}
	return s, err
}
