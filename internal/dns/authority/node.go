package authority

import (
	"encoding/binary"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// A node is the packed RRsets of one name, in order of type. It is nil for a
// name that does not exist, and empty for an empty non-terminal.
//
//	set: type(2) TTL(4) len(records)(2) len(signatures)(2) records signatures
type node []byte

const setHeader = 10

func appendSet(dst []byte, s wire.Set) []byte {
	dst = binary.LittleEndian.AppendUint16(dst, s.Type)
	dst = binary.LittleEndian.AppendUint32(dst, s.TTL)
	dst = binary.LittleEndian.AppendUint16(dst, uint16(len(s.Records)))
	dst = binary.LittleEndian.AppendUint16(dst, uint16(len(s.Signatures)))
	return append(append(dst, s.Records...), s.Signatures...)
}

// first returns the first set of a node that is not empty.
func (n node) first() wire.Set {
	middle := setHeader + int(binary.LittleEndian.Uint16(n[6:]))
	end := middle + int(binary.LittleEndian.Uint16(n[8:]))
	return wire.Set{
		Type:       n.firstType(),
		TTL:        binary.LittleEndian.Uint32(n[2:]),
		Records:    rrset.List(n[setHeader:middle]),
		Signatures: rrset.List(n[middle:end]),
	}
}

func (n node) firstType() uint16 { return binary.LittleEndian.Uint16(n) }

func (n node) rest() node {
	return n[setHeader+int(binary.LittleEndian.Uint16(n[6:]))+int(binary.LittleEndian.Uint16(n[8:])):]
}

// seek returns the tail of n that starts with the given type, or nil.
func (n node) seek(rrtype uint16) node {
	for ; len(n) > 0 && n.firstType() <= rrtype; n = n.rest() {
		if n.firstType() == rrtype {
			return n
		}
	}
	return nil
}

func (n node) has(rrtype uint16) bool { return n.seek(rrtype) != nil }

// rdata returns the first RDATA of the first set.
func (n node) rdata() []byte {
	rdata, _ := n.first().Records.Next()
	return rdata
}
