// Package rrset stores DNS data in a keyspace, one entry for each RRset.
//
// Keys sort in canonical DNS order (RFC 4034 §6.1) and values hold wire-format
// RDATA with the signatures that cover it. Owners sign these bytes, so the
// encoding, which docs/reference/dns.md sets out, can be extended but never changed.
package rrset

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
)

// The first byte of a key. Denial records are kept apart from other data, so
// that a key's neighbour is the next link of its chain.
const (
	ClassData  = 'd'
	ClassNSEC  = 'n'
	ClassNSEC3 = 'h'
	// ClassSteering holds the candidates that may stand in for an RRset.
	ClassSteering = 't'
)

// escape precedes a label's bytes 0x00 and 0x01, which are stored plus one.
const escape = 0x01

// ErrMalformed reports a key or value that is not in this package's encoding.
var ErrMalformed = errors.New("malformed RRset entry")

// Key returns the key of the RRset with the given absolute name and type.
func Key(name string, rrtype uint16) ([]byte, error) {
	var buf [MaxName]byte
	wire, err := PackName(&buf, name)
	if err != nil {
		return nil, err
	}
	return newKey(wire, rrtype), nil
}

func newKey(name []byte, rrtype uint16) []byte {
	return AppendKey(make([]byte, 0, len(name)+3), name, rrtype)
}

// AppendKey is Key for a valid wire-format name.
func AppendKey(dst, name []byte, rrtype uint16) []byte {
	dst = AppendSortable(append(dst, classOf(rrtype)), name)
	return binary.BigEndian.AppendUint16(append(dst, 0), rrtype)
}

// AppendSortable appends a valid wire-format name as keys hold it: in a form
// whose byte order is canonical order, and of which its ancestors are prefixes.
func AppendSortable(dst, name []byte) []byte {
	var starts [MaxLabels]uint8
	n := 0
	for i := 0; name[i] != 0; i += 1 + int(name[i]) {
		starts[n] = uint8(i)
		n++
	}
	for n--; n >= 0; n-- {
		label := name[starts[n]:]
		for _, c := range label[1 : 1+label[0]] {
			if c <= escape {
				dst = append(dst, escape, c+1)
			} else {
				dst = append(dst, Lower(c))
			}
		}
		dst = append(dst, 0)
	}
	return dst
}

func classOf(rrtype uint16) byte {
	switch rrtype {
	case dns.TypeNSEC:
		return ClassNSEC
	case dns.TypeNSEC3:
		return ClassNSEC3
	}
	return ClassData
}

// ParseKey returns the lower-case absolute name and the type in a key.
func ParseKey(key []byte) (name string, rrtype uint16, err error) {
	var buf [MaxName]byte
	wire, rrtype, ok := SplitKey(&buf, key)
	if !ok {
		return "", 0, fmt.Errorf("%w: key %q", ErrMalformed, key)
	}
	name, _, err = dns.UnpackDomainName(wire, 0)
	return name, rrtype, err
}

// SplitKey is ParseKey without allocation: the name is in wire format, at the
// end of buf. It accepts only what Key can return.
func SplitKey(buf *[MaxName]byte, key []byte) (name []byte, rrtype uint16, ok bool) {
	if len(key) < 4 || key[len(key)-3] != 0 {
		return nil, 0, false
	}
	rrtype = binary.BigEndian.Uint16(key[len(key)-2:])
	at := MaxName - 1
	buf[at] = 0
	for rest := key[1 : len(key)-3]; len(rest) > 0; {
		end := bytes.IndexByte(rest, 0)
		if end < 0 {
			return nil, 0, false
		}
		var label [maxLabel]byte
		n := unescape(&label, rest[:end])
		if n == 0 || n >= at {
			return nil, 0, false
		}
		at -= 1 + n
		buf[at] = byte(n)
		copy(buf[at+1:], label[:n])
		rest = rest[end+1:]
	}
	return buf[at:], rrtype, key[0] == classOf(rrtype)
}

// unescape returns the length of the label it wrote, or 0 if src is not one.
func unescape(label *[maxLabel]byte, src []byte) int {
	n := 0
	for i := 0; i < len(src); i++ {
		c := src[i]
		if c == escape {
			i++
			if i == len(src) || src[i] > escape+1 {
				return 0
			}
			c = src[i] - 1
		}
		if n == maxLabel || c != Lower(c) {
			return 0
		}
		label[n] = c
		n++
	}
	return n
}

// NameSpan returns the span of all RRsets at name, other than NSEC and NSEC3.
func NameSpan(name string) (keyspace.Span, error) {
	key, err := Key(name, dns.TypeNone)
	if err != nil {
		return keyspace.Span{}, err
	}
	return keyspace.Prefix(key[:len(key)-2]), nil
}

// SubtreeSpan is like NameSpan, but also covers every name below name.
func SubtreeSpan(name string) (keyspace.Span, error) {
	key, err := Key(name, dns.TypeNone)
	if err != nil {
		return keyspace.Span{}, err
	}
	return keyspace.Prefix(key[:len(key)-3]), nil
}

// Spans returns the spans that hold all DNS data, in key order.
func Spans() []keyspace.Span {
	return []keyspace.Span{
		keyspace.Prefix([]byte{ClassData}),
		keyspace.Prefix([]byte{ClassNSEC3}),
		keyspace.Prefix([]byte{ClassNSEC}),
	}
}
