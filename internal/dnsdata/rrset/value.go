package rrset

import (
	"encoding/binary"
	"iter"

	"github.com/miekg/dns"
)

const (
	format     = 1  // a value's first byte
	soaNumbers = 20 // bytes after the two names of an SOA
)

// A List is a run of RDATAs, each after its 16-bit length as in a DNS message.
type List []byte

// Next splits off the first RDATA of a list that is not empty.
func (l List) Next() (rdata []byte, rest List) {
	end := 2 + int(binary.BigEndian.Uint16(l))
	return l[2:end], l[end:]
}

// All yields each RDATA of a well-formed list.
func (l List) All() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		var rdata []byte
		for rest := l; len(rest) > 0; {
			rdata, rest = rest.Next()
			if !yield(rdata) {
				return
			}
		}
	}
}

func (l List) valid(rrtype uint16) bool {
	for len(l) > 0 {
		if len(l) < 2 || len(l)-2 < int(binary.BigEndian.Uint16(l)) {
			return false
		}
		var rdata []byte
		rdata, l = l.Next()
		if !Servable(rrtype, rdata) {
			return false
		}
	}
	return true
}

// Servable checks the parts of RDATA that a server reads to build an answer.
// Stored data is held to this alone, so it can never be made stricter.
func Servable(rrtype uint16, rdata []byte) bool {
	_, end, ok := nameRange(rrtype, rdata)
	switch rrtype {
	case dns.TypeA:
		return len(rdata) == 4
	case dns.TypeAAAA:
		return len(rdata) == 16
	case dns.TypeSOA:
		return ok && len(rdata) == end+soaNumbers
	case dns.TypeNS, dns.TypeCNAME, dns.TypeDNAME, dns.TypePTR, dns.TypeMX, dns.TypeSRV:
		return ok && len(rdata) == end
	}
	return ok
}

// storable reports whether records of a type form RRsets of their own.
// Signatures travel with what they cover, and meta types (RFC 6895 §3.1) exist
// only in messages.
func storable(rrtype uint16) bool {
	meta := rrtype == dns.TypeOPT || rrtype >= 128 && rrtype <= 255
	return !meta && rrtype != dns.TypeNone && rrtype != dns.TypeRRSIG
}

// A Set is a view of a stored value.
type Set struct {
	TTL        uint32
	Records    List   // never empty
	Signatures List   // of the RRSIGs that cover Records
	Spelling   []byte // the owner in wire format; empty if it is lower case
}

// Parse reads a value without allocating. If it succeeds, both lists are well
// formed, as are the names in their RDATA.
func Parse(rrtype uint16, value []byte) (s Set, ok bool) {
	if len(value) < 5 || value[0] != format || !storable(rrtype) {
		return Set{}, false
	}
	var fields [3][]byte
	if !cutFields(value[5:], fields[:]) {
		return Set{}, false
	}
	s = Set{binary.BigEndian.Uint32(value[1:]), fields[0], fields[1], fields[2]}
	return s, len(s.Records) > 0 && s.Records.valid(rrtype) && s.Signatures.valid(dns.TypeRRSIG)
}

// Owner returns the set's wire-format name with the capitals that it was given.
func (s Set) Owner(name []byte) []byte {
	if EqualFold(s.Spelling, name) {
		return s.Spelling
	}
	return name
}

func (s Set) marshal() []byte {
	b := make([]byte, 0, 12+len(s.Records)+len(s.Signatures)+len(s.Spelling))
	b = binary.BigEndian.AppendUint32(append(b, format), s.TTL)
	for _, field := range [...][]byte{s.Records, s.Signatures, s.Spelling} {
		b = appendField(b, field)
	}
	return b
}

func appendField(b, field []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}

func cutField(b []byte) (field, rest []byte, ok bool) {
	size, n := binary.Uvarint(b)
	if n <= 0 || size > uint64(len(b)-n) {
		return nil, nil, false
	}
	return b[n : n+int(size)], b[n+int(size):], true
}

// cutFields fills fields. Whatever follows them extends the format, and can be
// done without.
func cutFields(b []byte, fields [][]byte) (ok bool) {
	for i := range fields {
		if fields[i], b, ok = cutField(b); !ok {
			return false
		}
	}
	return true
}
