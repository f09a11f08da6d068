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
// sockets of an address. It blocks, and is unknown to the runtime's poller, so
// the kernel wakes the worker itself and a query never queues behind a goroutine.
type udpSocket struct {
	file *os.File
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
	defer packets.Close()
	file, err := blockingCopy(packets.(*net.UDPConn))
	if err != nil {
		return nil, err
	}
	raw, err := file.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &udpSocket{file: file, raw: raw, wildcard: wildcard}, nil
}

func blockingCopy(conn *net.UDPConn) (file *os.File, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	err = withDescriptor(raw, func(fd int) error {
		if err := unix.SetNonblock(fd, false); err != nil {
			return os.NewSyscallError("fcntl", err)
		}
		copied, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		if err == nil {
			file = os.NewFile(uintptr(copied), conn.LocalAddr().String())
		}
		return os.NewSyscallError("fcntl", err)
	})
	return file, err
}

// close frees the port once the worker has returned.
func (u *udpSocket) close() error {
	// With no peer this reports an error, but it wakes the worker all the same.
	_ = withDescriptor(u.raw, func(fd int) error { return unix.Shutdown(fd, unix.SHUT_RD) })
	return u.file.Close()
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
