//go:build !portable

package listen

import (
	"context"
	"errors"
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// A udpSocket belongs to one worker. The kernel spreads clients over the
// sockets of an address.
type udpSocket struct {
	conn *net.UDPConn
	raw  syscall.RawConn
	// wildcard is set if the socket has many addresses, so that each reply
	// must name its source.
	wildcard bool
}

func bindUDP(network string, addr *net.UDPAddr, workers int) ([]*udpSocket, error) {
	var sockets []*udpSocket
	for i := range workers {
		// The first socket binds exclusively and only then shares its port.
		// Otherwise it would silently join another process's sockets.
		socket, err := openUDP(network, addr, i > 0)
		if err == nil {
			sockets = append(sockets, socket)
			if i == 0 && workers > 1 {
				err = withDescriptor(socket.raw, sharePort)
			}
		}
		if err != nil {
			return nil, errors.Join(cause(err), closeUDP(sockets))
		}
	}
	return sockets, nil
}

func openUDP(network string, addr *net.UDPAddr, shared bool) (*udpSocket, error) {
	wildcard := addr.IP == nil || addr.IP.IsUnspecified()
	config := net.ListenConfig{Control: func(network, _ string, raw syscall.RawConn) error {
		return withDescriptor(raw, func(fd int) error {
			tune(fd)
			if shared {
				if err := sharePort(fd); err != nil {
					return err
				}
			}
			if wildcard {
				return reportDestination(fd, network)
			}
			return nil
		})
	}}
	packets, err := config.ListenPacket(context.Background(), network, addr.String())
	if err != nil {
		return nil, err
	}
	conn := packets.(*net.UDPConn)
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return &udpSocket{conn: conn, raw: raw, wildcard: wildcard}, nil
}

// tune sets the options that the server can do without.
func tune(fd int) {
	// Only a privileged process may exceed net.core.rmem_max and wmem_max.
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer)
	}
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, socketBuffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, socketBuffer)
	}
	// Ignore path MTU reports. A forged one would split replies into
	// fragments, which are easy to spoof.
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_OMIT)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_OMIT)
}

func sharePort(fd int) error { return enable(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT) }

// reportDestination has each query arrive with the address it was sent to.
// The IPv6 option also covers IPv4 queries on a dual-stack socket.
func reportDestination(fd int, network string) error {
	if network == "udp4" {
		return enable(fd, unix.IPPROTO_IP, unix.IP_PKTINFO)
	}
	return enable(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO)
}

func enable(fd, level, option int) error {
	return os.NewSyscallError("setsockopt", unix.SetsockoptInt(fd, level, option, 1))
}

func withDescriptor(raw syscall.RawConn, f func(fd int) error) error {
	var inner error
	err := raw.Control(func(fd uintptr) { inner = f(int(fd)) })
	return errors.Join(err, inner)
}
