//go:build !portable

package listen

import (
	"net"
	"runtime"
	"sync/atomic"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// flood sends the server another datagram for each that it gets, so the worker
// never finds its socket empty. Like a distant client, it makes no call that
// the runtime can see.
type flood struct{ fd atomic.Uintptr }

func (*flood) Begin() {}

func (f *flood) Respond(q *Query, out []byte) []byte {
	if q.Stream {
		return append(out, q.Packet...)
	}
	_, _, _ = unix.RawSyscall(unix.SYS_WRITE, f.fd.Load(), uintptr(unsafe.Pointer(&q.Packet[0])), 1)
	return nil
}

func TestFloodOnOneProcessorStarvesNeitherTCPNorClose(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	f := new(flood)
	s, err := bindAndServe(Config{Addrs: []string{"127.0.0.1:0"}}, func() Responder { return f })
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	udp := dial(t, "udp", s.Addrs()[0])
	raw, err := udp.Conn.(*net.UDPConn).SyscallConn()
	if err != nil {
		t.Fatal(err)
	}
	if err := raw.Control(f.fd.Store); err != nil {
		t.Fatal(err)
	}
	udp.send("x")
	tcp := dial(t, "tcp", s.Addrs()[0])
	for range 5 {
		tcp.echoes("still served")
	}
}
