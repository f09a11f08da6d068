//go:build linux

package load

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// Sources is how many addresses queries come from, each in a /24 of its own
	// within 127.0.0.0/8.
	Sources = 1 << 15
	// maxSegments is the most datagrams that every kernel takes in one message.
	maxSegments = 64
	// batch is the most messages in one system call.
	batch         = 128
	receiveBuffer = 8 << 20
)

// A message is a struct mmsghdr.
type message struct {
	unix.Msghdr
	size uint32
}

// A burst is queries of one size from one address. It starts with the control
// messages that say so.
type burst struct {
	sourceHeader  unix.Cmsghdr
	source        unix.Inet4Pktinfo
	segmentHeader unix.Cmsghdr
	size          uint16

	count int
}

// An arrival is the control message that says when a datagram came.
type arrival struct {
	_    unix.Cmsghdr
	time unix.Timespec
}

// A socket sends with sendmmsg and UDP_SEGMENT, and receives with recvmmsg. The
// server still gets, and must answer, separate datagrams.
type socket struct {
	fd       int
	server   unix.RawSockaddrInet4
	maxBurst int
	source   uint16

	unsent  []byte
	bursts  []burst
	out     [batch]message
	outVecs [batch]unix.Iovec

	in       [batch]message
	inVecs   [batch]unix.Iovec
	buffers  [batch][ednsSize]byte
	arrivals [batch]arrival
	replies  [batch][]byte
}

func dial(server netip.AddrPort, maxBurst int) (*socket, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	s := &socket{fd: fd, maxBurst: maxBurst, server: unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: server.Addr().As4()}}
	s.server.Port = binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, server.Port()))
	// Replies come to many addresses, so it is bound to the device instead of one.
	err = errors.Join(unix.BindToDevice(fd, "lo"), unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBuffer))
	if err != nil {
		s.close()
		return nil, fmt.Errorf("open a socket on the loopback device: %w", err)
	}
	for i := range batch {
		s.inVecs[i].Base = &s.buffers[i][0]
		s.inVecs[i].SetLen(len(s.buffers[i]))
		s.in[i].Iov, s.in[i].Iovlen = &s.inVecs[i], 1
		s.out[i].Iov, s.out[i].Iovlen = &s.outVecs[i], 1
		s.out[i].Name, s.out[i].Namelen = (*byte)(unsafe.Pointer(&s.server)), unix.SizeofSockaddrInet4
		s.out[i].SetControllen(int(unsafe.Offsetof(burst{}.count)))
	}
	return s, nil
}

func (s *socket) close() { _ = unix.Close(s.fd) }

// queue adds a query, under the given ID, to those that flush sends.
func (s *socket) queue(id uint16, packet []byte) {
	s.unsent = append(binary.BigEndian.AppendUint16(s.unsent, id), packet[2:]...)
	if n := len(s.bursts); n > 0 && int(s.bursts[n-1].size) == len(packet) && s.bursts[n-1].count < s.maxBurst {
		s.bursts[n-1].count++
		return
	}
	const stride = 12345 // odd, so it reaches every source
	s.source = (s.source + stride) % Sources
	b := burst{
		sourceHeader:  unix.Cmsghdr{Level: unix.IPPROTO_IP, Type: unix.IP_PKTINFO},
		source:        unix.Inet4Pktinfo{Spec_dst: [4]byte{127, byte(s.source >> 8), byte(s.source), 2}},
		segmentHeader: unix.Cmsghdr{Level: unix.IPPROTO_UDP, Type: unix.UDP_SEGMENT},
		size:          uint16(len(packet)),
		count:         1,
	}
	b.sourceHeader.SetLen(unix.CmsgLen(unix.SizeofInet4Pktinfo))
	b.segmentHeader.SetLen(unix.CmsgLen(int(unsafe.Sizeof(b.size))))
	s.bursts = append(s.bursts, b)
}

func (s *socket) flush() error {
	for packets, bursts := s.unsent, s.bursts; len(bursts) > 0; {
		n := min(len(bursts), batch)
		for i := range n {
			length := int(bursts[i].size) * bursts[i].count
			s.out[i].Control = (*byte)(unsafe.Pointer(&bursts[i]))
			s.outVecs[i].Base = &packets[0]
			s.outVecs[i].SetLen(length)
			packets = packets[length:]
		}
		for sent := 0; sent < n; {
			more, _, errno := unix.Syscall6(unix.SYS_SENDMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&s.out[sent])), uintptr(n-sent), 0, 0, 0)
			if errno == 0 {
				sent += int(more)
			} else if errno != unix.EINTR {
				return fmt.Errorf("send queries: %w", errno)
			}
		}
		bursts = bursts[n:]
	}
	s.unsent, s.bursts = s.unsent[:0], s.bursts[:0]
	return nil
}

// receive returns the replies that have arrived, valid until the next call.
func (s *socket) receive() ([][]byte, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s.fd),
		uintptr(unsafe.Pointer(&s.in)), batch, unix.MSG_DONTWAIT, 0, 0)
	if errno == unix.EAGAIN || errno == unix.EINTR {
		return nil, nil
	}
	if errno != 0 {
		return nil, fmt.Errorf("receive replies: %w", errno)
	}
	for i := range n {
		s.replies[i] = s.buffers[i][:s.in[i].size]
	}
	return s.replies[:n], nil
}

// await sleeps until a reply is there, or for a few milliseconds.
func (s *socket) await() {
	const milliseconds = 10
	_, _ = unix.Poll([]unix.PollFd{{Fd: int32(s.fd), Events: unix.POLLIN}}, milliseconds) // receive reports any fault
}

// stampArrivals has the kernel note when each reply comes.
func (s *socket) stampArrivals() error {
	for i := range batch {
		s.in[i].Control = (*byte)(unsafe.Pointer(&s.arrivals[i]))
		s.in[i].SetControllen(int(unsafe.Sizeof(arrival{})))
	}
	return os.NewSyscallError("setsockopt", unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1))
}

// arrived returns when reply i of the last receive came.
func (s *socket) arrived(i int) time.Time { return time.Unix(s.arrivals[i].time.Unix()) }
