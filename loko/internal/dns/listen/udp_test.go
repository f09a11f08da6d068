package listen

import (
	"runtime"
	"strconv"
	"testing"
)

func TestBurstsReachTheRightClients(t *testing.T) {
	// A burst fills more than a batch, yet fits the default receive buffer.
	const clients, bursts = 40, 20
	for _, workers := range []int{1, 4} {
		s, parked := start(t, workers, "127.0.0.1:0")
		conns := make([]client, clients)
		for i := range conns {
			conns[i] = dial(t, "udp", s.Addrs()[0])
		}
		for burst := range bursts {
			name := func(i int) string { return strconv.Itoa(burst*clients + i) }
			for i, c := range conns {
				c.send("drop" + name(i))
				c.send("park" + name(i))
				c.send("echo" + name(i))
			}
			for i, c := range conns {
				c.expect("echo" + name(i))
			}
			for range conns {
				p := next(t, parked)
				go p.Reply(p.Packet)
			}
			for i, c := range conns {
				c.expect("park" + name(i))
			}
		}
	}
}

func TestUDPDoesNotAllocate(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("promised on Linux only")
	}
	s, _ := start(t, 1, "127.0.0.1:0")
	c := dial(t, "udp", s.Addrs()[0])
	b := []byte("hello")
	allocations := testing.AllocsPerRun(500, func() {
		if _, err := c.Write(b); err != nil {
			t.Fatal(err)
		}
		if _, err := c.Read(b); err != nil {
			t.Fatal(err)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations per query", allocations)
	}
}
