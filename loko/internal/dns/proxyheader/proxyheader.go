// Package proxyheader reads the header of the PROXY protocol, version 2, with which a
// load balancer names its client (haproxy.org's proxy-protocol.txt, §2.2).
package proxyheader

import (
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
)

const (
	signature = "\r\n\r\n\x00\r\nQUIT\n"
	// The signature is followed by a byte for the command, one for the protocol, and the length of the rest.
	commandAt  = len(signature)
	protocolAt = commandAt + 1
	lengthAt   = protocolAt + 1
	fixedSize  = lengthAt + 2

	// The commands, each with the version in its upper half.
	local = 0x20
	proxy = 0x21

	tcp4, udp4 = 0x11, 0x12
	tcp6, udp6 = 0x21, 0x22

	// The rest begins with two addresses and two ports. Any TLVs after them are skipped.
	size4 = 2*4 + 2*2
	size6 = 2*16 + 2*2
)

var (
	errMissing   = errors.New("there is no PROXY header of version 2")
	errMalformed = errors.New("the PROXY header is malformed")
	// To take the balancer's address instead would give the client whatever that may do.
	errNoAddress = errors.New("the PROXY header names no IP address")
)

// Cut returns the client of a datagram from a balancer, and what follows the header.
// The client of a LOCAL header, as for a health check, is the balancer. It allocates nothing.
func Cut(datagram []byte, balancer netip.AddrPort) (client netip.AddrPort, payload []byte, err error) {
	size, err := sizeOf(datagram)
	if err != nil {
		return client, nil, err
	}
	if size > len(datagram) {
		return client, nil, errMalformed
	}
	client, err = clientOf(datagram[:size], balancer)
	return client, datagram[size:], err
}

// Read is [Cut] for a connection, of which it takes no byte beyond the header.
func Read(r io.Reader, balancer netip.AddrPort) (client netip.AddrPort, err error) {
	header := make([]byte, fixedSize+size6)
	if _, err := io.ReadFull(r, header[:fixedSize]); err != nil {
		return client, err
	}
	size, err := sizeOf(header)
	if err != nil {
		return client, err
	}
	header = header[:min(size, len(header))]
	if _, err := io.ReadFull(r, header[fixedSize:]); err != nil {
		return client, err
	}
	if _, err := io.CopyN(io.Discard, r, int64(size-len(header))); err != nil {
		return client, err
	}
	return clientOf(header, balancer)
}

// sizeOf returns the size of the whole header that b begins with.
func sizeOf(b []byte) (int, error) {
	if len(b) < fixedSize || string(b[:commandAt]) != signature {
		return 0, errMissing
	}
	if b[commandAt] != local && b[commandAt] != proxy {
		return 0, errMalformed
	}
	return fixedSize + int(binary.BigEndian.Uint16(b[lengthAt:])), nil
}

func clientOf(header []byte, balancer netip.AddrPort) (netip.AddrPort, error) {
	if header[commandAt] == local {
		return balancer, nil
	}
	switch header[protocolAt] {
	case tcp4, udp4:
		return source(header[fixedSize:], size4)
	case tcp6, udp6:
		return source(header[fixedSize:], size6)
	}
	return netip.AddrPort{}, errNoAddress
}

// source reads the first address and the first port of a block of some size.
func source(block []byte, size int) (netip.AddrPort, error) {
	if len(block) < size {
		return netip.AddrPort{}, errMalformed
	}
	portsAt := size - 2*2
	addr, _ := netip.AddrFromSlice(block[:portsAt/2]) // of 4 or 16 bytes
	return netip.AddrPortFrom(addr.Unmap(), binary.BigEndian.Uint16(block[portsAt:])), nil
}
