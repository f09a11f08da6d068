package lab

import (
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
)

// Ports come from below the range that systems hand out for port 0 and for
// outgoing connections, so that one stays free while its proxy is down.
const (
	firstPort = 10000
	portCount = 22000
)

var given sync.Map // addresses that FreeAddr has returned

// FreeAddr returns a loopback address that is free for both UDP and TCP.
func FreeAddr(t testing.TB) string {
	t.Helper()
	for range portCount {
		addr := fmt.Sprintf("127.0.0.1:%d", firstPort+rand.IntN(portCount))
		if _, taken := given.LoadOrStore(addr, true); !taken && free(addr) {
			return addr
		}
	}
	t.Fatal("no port is free")
	return ""
}

func free(addr string) bool {
	stream, err := net.Listen("tcp", addr)
	if err != nil {
		return false
	}
	defer stream.Close()
	packets, err := net.ListenPacket("udp", addr)
	if err != nil {
		return false
	}
	return packets.Close() == nil
}
