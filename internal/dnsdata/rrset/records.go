package rrset

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
)

const (
	// recordOverhead is a record's size in a message, less its RDATA, when its
	// owner is compressed.
	recordOverhead = 12
	// maxAnswer is the room in a message after its header, a question's type
	// and class, and an OPT record. The question's name is yet to be taken off.
	maxAnswer = dns.MaxMsgSize - 12 - 4 - 11
)

// Encode returns the entry for one RRset of class IN and the RRSIGs that cover
// it, given in any order. Duplicates are dropped. The set takes the lowest TTL
// of its records (RFC 2181 §5.2) and the first one's spelling of the owner.
func Encode(records []dns.RR) (keyspace.Entry, error) {
	first := slices.IndexFunc(records, func(rr dns.RR) bool { return rr.Header().Rrtype != dns.TypeRRSIG })
	if first < 0 {
		return keyspace.Entry{}, errors.New("an RRset needs at least one record that is not an RRSIG")
	}
	h := records[first].Header()
	var buf [MaxName]byte
	owner, err := PackName(&buf, h.Name)
	if err != nil {
		return keyspace.Entry{}, err
	}
	e, ttl := Encoder{}, uint32(math.MaxUint32)
	for _, rr := range records {
		rdata, err := packMember(rr, owner, h.Rrtype)
		if err != nil {
			return keyspace.Entry{}, fmt.Errorf("%s %s: %w", h.Name, Type(h.Rrtype), err)
		}
		e.Add(rr.Header().Rrtype, rdata)
		if rr.Header().Rrtype != dns.TypeRRSIG {
			ttl = min(ttl, rr.Header().Ttl)
		}
	}
	entry, err := e.Entry(owner, h.Rrtype, ttl)
	if err != nil {
		return entry, fmt.Errorf("%s %s: %w", h.Name, Type(h.Rrtype), err)
	}
	return entry, nil
}

// An Encoder is [Encode] for records in wire format. It can be used again.
type Encoder struct {
	data, sigs []record
	malformed  bool
	set        Set
}

// Add takes a record of the set, or an RRSIG that covers it. It keeps rdata.
func (e *Encoder) Add(rrtype uint16, rdata []byte) {
	switch {
	case !Servable(rrtype, rdata):
		e.malformed = true
	case rrtype == dns.TypeRRSIG:
		e.sigs = append(e.sigs, record{rdata, Canonical(rrtype, rdata)})
	default:
		e.data = append(e.data, record{rdata, Canonical(rrtype, rdata)})
	}
}

// Entry returns the entry for what was added, and forgets that.
func (e *Encoder) Entry(owner []byte, rrtype uint16, ttl uint32) (keyspace.Entry, error) {
	defer func() { e.data, e.sigs, e.malformed = e.data[:0], e.sigs[:0], false }()
	if !storable(rrtype) {
		return keyspace.Entry{}, errors.New("this type cannot be stored in a zone")
	} else if e.malformed {
		return keyspace.Entry{}, errMalformedData
	}
	dataList, dataSize := appendList(e.set.Records[:0], e.data)
	sigList, sigSize := appendList(e.set.Signatures[:0], e.sigs)
	if size, room := dataSize+sigSize, maxAnswer-len(owner); size > room {
		return keyspace.Entry{}, fmt.Errorf(
			"the records take %d bytes and a DNS message has room for %d: spread them over several names", size, room)
	}
	e.set = Set{TTL: ttl, Records: dataList, Signatures: sigList}
	if slices.ContainsFunc(owner, func(c byte) bool { return c != Lower(c) }) {
		e.set.Spelling = owner
	}
	return keyspace.Entry{Key: newKey(owner, rrtype), Value: e.set.marshal()}, nil
}

var errMalformedData = errors.New("a record's data is missing or malformed")

// A record is RDATA as it was written, and as it sorts (RFC 4034 §6.3).
type record struct{ rdata, canonical []byte }

// Pack returns a record's owner and RDATA in wire format. Like dns.PackRR, it
// writes the length of the RDATA to the record's header.
func Pack(rr dns.RR) (owner, rdata []byte, err error) {
	wire := make([]byte, dns.Len(rr)+1) // PackRR wants a spare byte after an empty string
	end, err := dns.PackRR(rr, wire, 0, nil, false)
	if err != nil {
		return nil, nil, err
	}
	return wire[:NameLen(wire)], wire[end-int(rr.Header().Rdlength) : end], nil
}

// packMember checks that rr belongs to the set and returns its RDATA.
func packMember(rr dns.RR, owner []byte, rrtype uint16) ([]byte, error) {
	h := rr.Header()
	if h.Class != dns.ClassINET {
		return nil, fmt.Errorf("class %s is not served: use IN", dns.Class(h.Class))
	}
	name, rdata, err := Pack(dns.Copy(rr)) // others may be reading rr
	if err != nil {
		return nil, err
	}
	covers := h.Rrtype
	if !Servable(h.Rrtype, rdata) {
		return nil, errMalformedData
	}
	if covers == dns.TypeRRSIG {
		covers = binary.BigEndian.Uint16(rdata)
	}
	if covers != rrtype || !EqualFold(name, owner) {
		return nil, fmt.Errorf("%s %s belongs to another RRset", h.Name, Type(covers))
	}
	return rdata, nil
}

// appendList sorts records and drops duplicates. It also returns their size in a message.
func appendList(l List, records []record) (_ List, size int) {
	slices.SortStableFunc(records, func(a, b record) int { return bytes.Compare(a.canonical, b.canonical) })
	same := func(a, b record) bool { return bytes.Equal(a.canonical, b.canonical) }
	for _, r := range slices.CompactFunc(records, same) {
		l = append(binary.BigEndian.AppendUint16(l, uint16(len(r.rdata))), r.rdata...)
		size += recordOverhead + len(r.rdata)
	}
	return l, size
}

// Decode returns an entry's records in canonical order, then their RRSIGs.
func Decode(key, value []byte) ([]dns.RR, error) {
	var buf [MaxName]byte
	owner, rrtype, ok := SplitKey(&buf, key)
	if !ok {
		return nil, fmt.Errorf("%w: key %q", ErrMalformed, key)
	}
	set, ok := Parse(rrtype, value)
	name, _, err := dns.UnpackDomainName(set.Owner(owner), 0)
	if err != nil || !ok {
		return nil, fmt.Errorf("%w: value of %s %s", ErrMalformed, name, Type(rrtype))
	}
	h := dns.RR_Header{Name: name, Rrtype: rrtype, Class: dns.ClassINET, Ttl: set.TTL}
	records := unpack(nil, h, set.Records)
	h.Rrtype = dns.TypeRRSIG
	return unpack(records, h, set.Signatures), nil
}

func unpack(dst []dns.RR, h dns.RR_Header, l List) []dns.RR {
	for rdata := range l.All() {
		dst = append(dst, Unpack(h, rdata))
	}
	return dst
}

// Unpack returns a record that packs to rdata again. That takes the generic form
// (RFC 3597) where miekg/dns cannot read the data or would alter it, as it does
// a CAA or URI with a backslash.
func Unpack(h dns.RR_Header, rdata []byte) dns.RR {
	h.Rdlength = uint16(len(rdata))
	if rr, _, err := dns.UnpackRRWithHeader(h, rdata, 0); err == nil {
		if _, again, err := Pack(rr); err == nil && bytes.Equal(again, rdata) {
			return rr
		}
	}
	return &dns.RFC3597{Hdr: h, Rdata: hex.EncodeToString(rdata)}
}

// Same reports whether two records are one, whatever their TTLs (RFC 2136 §1.1.1).
func Same(a, b dns.RR) bool {
	x, y := a.Header(), b.Header()
	switch a.(type) {
	case *dns.A, *dns.AAAA, *dns.NS, *dns.CNAME, *dns.PTR, *dns.MX, *dns.SRV, *dns.TXT, *dns.RRSIG:
		return dns.IsDuplicate(a, b) // which is quicker, and for other types ignores the wrong capitals
	}
	if x.Rrtype != y.Rrtype || x.Class != y.Class || !strings.EqualFold(x.Name, y.Name) {
		return false
	}
	_, first, errA := Pack(dns.Copy(a)) // others may be reading them
	_, second, errB := Pack(dns.Copy(b))
	return errA == nil && errB == nil && bytes.Equal(Canonical(x.Rrtype, first), Canonical(y.Rrtype, second))
}
