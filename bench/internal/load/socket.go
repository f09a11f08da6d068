//go:build linux

package load

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// maxSegments is the most datagrams that every kernel takes in one write.
	maxSegments   = 64
	receiveBuffer = 1 << 20
)

// A socket sends with UDP_SEGMENT and receives with recvmmsg. The server still
// gets, and must answer, separate datagrams.
type socket struct {
	fd, querySize int

	headers [Outstanding]struct { // struct mmsghdr
		unix.Msghdr
		size uint32
	}
	vecs    [Outstanding]unix.Iovec
	buffers [Outstanding][ednsSize]byte
	replies [Outstanding][]byte
}

func dial(server netip.AddrPort, querySize int) (*socket, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	s := &socket{fd: fd, querySize: querySize}
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT, querySize),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBuffer),
		unix.Connect(fd, &unix.SockaddrInet4{Addr: server.Addr().As4(), Port: int(server.Port())}))
	if err != nil {
		s.close()
		return nil, fmt.Errorf("connect to %v with UDP_SEGMENT: %w", server, err)
	}
	for i := range s.headers {
		s.vecs[i].Base = &s.buffers[i][0]
		s.vecs[i].SetLen(len(s.buffers[i]))
		s.headers[i].Iov, s.headers[i].Iovlen = &s.vecs[i], 1
	}
	return s, nil
}

func (s *socket) close() { _ = unix.Close(s.fd) }

func (s *socket) send(packets []byte) error {
	for batch := range slices.Chunk(packets, maxSegments*s.querySize) {
		if _, err := unix.Write(s.fd, batch); err != nil {
			return fmt.Errorf("send queries: %w", err)
		}
	}
	return nil
}

// receive returns the replies that have arrived, valid until the next call.
func (s *socket) receive() ([][]byte, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s.fd),
		uintptr(unsafe.Pointer(&s.headers)), Outstanding, unix.MSG_DONTWAIT, 0, 0)
	if errno == unix.EAGAIN || errno == unix.EINTR {
		return nil, nil
	}
	if errno != 0 {
		return nil, fmt.Errorf("receive replies: %w", errno)
	}
	for i := range n {
		s.replies[i] = s.buffers[i][:s.headers[i].size]
	}
	return s.replies[:n], nil
}
