// Package wire reads DNS queries and writes their responses without allocating.
// It knows the message format and EDNS, and nothing of zones.
//
// Names are uncompressed and in wire format. A Query and a Response are scratch
// space: one goroutine reuses them for message after message.
package wire

import (
	"encoding/binary"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// The layout of a message, from RFC 1035 §4.1 and RFC 6891 §6.1.
const (
	headerSize   = 12
	questionTail = 4  // type and class
	recordFields = 10 // type, class, TTL and RDATA length
	optionHeader = 4  // code and length

	flagQR     = 1 << 15
	opcodeMask = 0xf << opcodeShift
	flagAA     = 1 << 10
	flagTC     = 1 << 9
	flagRD     = 1 << 8
	flagCD     = 1 << 4
	flagDO     = 1 << 15 // among the OPT record's flags

	opcodeShift = 11
	pointerTag  = 0xc0
)

// A Query is a parsed request. It refers to the packet it was read from.
type Query struct {
	Name        []byte // in lower case; nil if the question is unreadable
	Type, Class uint16
	DNSSEC      bool // the DO bit
	TSIG        bool // the query carries a transaction signature
	// Bare says that the one fault of the query is to have no question.
	Bare bool
	// Subnet is the client's network as its resolver gives it, if it does.
	Subnet netip.Prefix
	// Rcode is the error that the message itself calls for, or zero if it is a
	// well-formed standard query.
	Rcode int

	id, flags    uint16
	question     []byte // as the client spelled it
	edns         bool
	options      []byte // of the OPT record, if they are well formed
	payload      int
	subnetOption []byte
	name         [rrset.MaxName]byte
}

// Parse reads packet into q. It returns false if no response is due, because
// the packet is a response itself or too short to have a header.
func (q *Query) Parse(packet []byte) bool {
	if len(packet) < headerSize {
		return false
	}
	q.id, q.flags = binary.BigEndian.Uint16(packet), binary.BigEndian.Uint16(packet[2:])
	if q.flags&flagQR != 0 {
		return false
	}
	q.Name, q.question, q.options, q.payload = nil, nil, nil, 0
	q.DNSSEC, q.TSIG, q.Bare, q.edns = false, false, false, false
	q.Subnet = netip.Prefix{}
	q.Rcode = q.parseBody(packet)
	if q.flags&opcodeMask != 0 && q.Rcode != dns.RcodeBadVers {
		q.Rcode = dns.RcodeNotImplemented
	}
	return true
}

func (q *Query) parseBody(packet []byte) (rcode int) {
	count := func(section int) int { return int(binary.BigEndian.Uint16(packet[4+2*section:])) }
	rest, ok := packet[headerSize:], true
	if count(0) > 0 {
		rest, ok = q.parseQuestion(rest)
	}
	if !ok || count(0) > 1 {
		return dns.RcodeFormatError
	}
	for left := count(1) + count(2) + count(3); left > 0; left-- {
		var r record
		if r, rest, ok = nextRecord(rest); !ok {
			return dns.RcodeFormatError
		}
		switch binary.BigEndian.Uint16(r.fields) {
		case dns.TypeOPT:
			if q.edns || left > count(3) {
				return dns.RcodeFormatError
			}
			rcode = q.parseOPT(r)
		case dns.TypeTSIG:
			q.TSIG = true
		}
	}
	if len(rest) > 0 || q.Name == nil {
		q.Bare = len(rest) == 0 && rcode == dns.RcodeSuccess && q.flags&opcodeMask == 0
		return dns.RcodeFormatError
	}
	return rcode
}

func (q *Query) parseQuestion(b []byte) (rest []byte, ok bool) {
	n := rrset.NameLen(b)
	if n == 0 || len(b) < n+questionTail {
		return nil, false
	}
	q.question = b[:n+questionTail]
	q.Name = rrset.AppendLower(q.name[:0], b[:n])
	q.Type, q.Class = binary.BigEndian.Uint16(b[n:]), binary.BigEndian.Uint16(b[n+2:])
	return b[n+questionTail:], true
}

func (q *Query) parseOPT(r record) (rcode int) {
	q.edns = true
	q.payload = int(binary.BigEndian.Uint16(r.fields[2:]))
	q.DNSSEC = binary.BigEndian.Uint16(r.fields[6:])&flagDO != 0
	if len(r.owner) != 1 {
		return dns.RcodeFormatError
	}
	if version := r.fields[5]; version != 0 {
		return dns.RcodeBadVers
	}
	for options := r.rdata; len(options) > 0; {
		if len(options) < optionHeader {
			return dns.RcodeFormatError
		}
		size := optionHeader + int(binary.BigEndian.Uint16(options[2:]))
		if size > len(options) {
			return dns.RcodeFormatError
		}
		options = options[size:]
	}
	q.options = r.rdata
	if subnet, ok := q.Option(dns.EDNS0SUBNET); ok && !q.parseSubnet(subnet) {
		return dns.RcodeFormatError
	}
	return dns.RcodeSuccess
}

// Opcode returns the kind of the message.
func (q *Query) Opcode() int { return int(q.flags & opcodeMask >> opcodeShift) }

// IsTransfer reports whether the query is for an AXFR or an IXFR.
func (q *Query) IsTransfer() bool { return q.Type == dns.TypeAXFR || q.Type == dns.TypeIXFR }

// IsUnsupported reports whether the query is for a meta type other than ANY or a transfer.
func (q *Query) IsUnsupported() bool {
	return q.Type == dns.TypeOPT || q.Type >= dns.TypeTKEY && q.Type < dns.TypeANY && !q.IsTransfer()
}

// HasOptions reports whether Option could find any.
func (q *Query) HasOptions() bool { return len(q.options) > 0 }

// Option returns the data of the query's first EDNS option with a code.
func (q *Query) Option(code uint16) (data []byte, ok bool) {
	for rest := q.options; len(rest) > 0; {
		size := optionHeader + int(binary.BigEndian.Uint16(rest[2:]))
		if binary.BigEndian.Uint16(rest) == code {
			return rest[optionHeader:size], true
		}
		rest = rest[size:]
	}
	return nil, false
}

type record struct{ owner, fields, rdata []byte }

// nextRecord splits off a record. It follows no pointers: no owner is needed.
func nextRecord(b []byte) (r record, rest []byte, ok bool) {
	n := 0
	for n < len(b) && b[n] != 0 && b[n]&pointerTag == 0 {
		n += 1 + int(b[n])
	}
	switch {
	case n < len(b) && b[n] == 0:
		n++
	case n < len(b) && b[n] >= pointerTag:
		n += 2
	default:
		return record{}, nil, false
	}
	start := n + recordFields
	if start > len(b) {
		return record{}, nil, false
	}
	end := start + int(binary.BigEndian.Uint16(b[start-2:]))
	if end > len(b) {
		return record{}, nil, false
	}
	return record{b[:n], b[n:start], b[start:end]}, b[end:], true
}
