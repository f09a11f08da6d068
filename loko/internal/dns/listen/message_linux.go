//go:build !portable

package listen

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A message is the kernel's struct mmsghdr.
type message struct {
	unix.Msghdr
	size uint32
}

// An envelope holds the two addresses of a query as the kernel wrote them,
// which is very nearly how it wants them for the reply.
type envelope struct {
	peer    unix.RawSockaddrInet6 // or the shorter RawSockaddrInet4
	control struct {
		unix.Cmsghdr
		local unix.Inet6Pktinfo // or the shorter Inet4Pktinfo
	}
}

// prepare points m at e and at one buffer, to receive a query.
func (m *message) prepare(e *envelope, buffer *unix.Iovec, wildcard bool) {
	m.Name, m.Namelen = (*byte)(unsafe.Pointer(&e.peer)), unix.SizeofSockaddrInet6
	m.Iov, m.Iovlen = buffer, 1
	if wildcard {
		m.Control = (*byte)(unsafe.Pointer(&e.control))
		m.SetControllen(int(unsafe.Sizeof(e.control)))
	}
}

// prepareReply makes m carry reply back to the sender of e, from the address
// that was asked (RFC 2181 §4.1).
func (m *message) prepareReply(e *envelope, buffer *unix.Iovec, reply []byte, wildcard bool) {
	point(buffer, reply)
	m.prepare(e, buffer, wildcard)
	if !wildcard {
		return
	}
	m.SetControllen(int(e.control.Len))
	// The way back may leave by another interface, so let routing choose,
	// unless the address means nothing without its link.
	if local := &e.control.local; e.control.Level == unix.IPPROTO_IP {
		(*unix.Inet4Pktinfo)(unsafe.Pointer(local)).Ifindex = 0
	} else if !netip.AddrFrom16(local.Addr).IsLinkLocalUnicast() {
		local.Ifindex = 0
	}
}

func (e *envelope) sender() netip.AddrPort {
	port := binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&e.peer.Port))[:])
	if e.peer.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(&e.peer)).Addr), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16(e.peer.Addr).Unmap(), port)
}

func point(v *unix.Iovec, b []byte) {
	v.Base = &b[0]
	v.SetLen(len(b))
}

// receive waits for a query, and takes those behind it too.
func receive(fd uintptr, queries []message) (int, unix.Errno) {
	n, _, errno := unix.Syscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&queries[0])),
		uintptr(len(queries)), unix.MSG_WAITFORONE, 0, 0)
	return int(n), errno
}

// send drops what the kernel will not take: a client can ask again, and
// waiting would hold up all the others. It bypasses the scheduler, which would
// take a long batch for a blocked thread and hand its processor to another.
func send(fd uintptr, replies []message) {
	for len(replies) > 0 {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&replies[0])),
			uintptr(len(replies)), unix.MSG_DONTWAIT, 0, 0)
		switch errno {
		case 0:
			replies = replies[n:]
		case unix.EINTR:
		case unix.EAGAIN:
			return
		default: // the first reply is at fault, for want of a route perhaps
			replies = replies[1:]
		}
	}
}
