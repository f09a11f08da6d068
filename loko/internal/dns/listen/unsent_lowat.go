//go:build linux || darwin

package listen

import (
	"net"

	"golang.org/x/sys/unix"
)

// limitUnsent has writes wait for the client, and not for room in a buffer of
// megabytes. That would hide a slow reader's progress, and make its connection
// seem idle long before it has its reply. What is in flight is not limited.
func limitUnsent(conn net.Conn) {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return
	}
	if raw, err := tcp.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { // without it, only slow readers suffer
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 2*writeStep)
		})
	}
}
