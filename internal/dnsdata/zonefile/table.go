package zonefile

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

const (
	keyTrailer  = 3       // bytes of a key after its name
	maxSuspects = 100_000 // names kept for a second look
	maxReserve  = 1 << 21 // rows allocated before they are needed
)

var (
	errOutside = errors.New("the name is outside the zone")
	errFull    = fmt.Errorf("a zone may hold %d records and %d MiB of data: delegate a part of it",
		maxRecords, maxData>>20)
)

// A table holds a zone's records in wire format. It has no pointer for each,
// so a million of them cost the collector nothing.
type table struct {
	apex     []byte // the zone's name as keys hold it
	data     []byte // each row's key, owner and RDATA
	rows     []row
	outside  int // records refused with errOutside
	suspects []suspect
}

type row struct {
	// lead is the first bytes of the key after the apex, which decide most
	// comparisons without a visit to the data.
	lead      uint64
	offset    uint32
	ttl       uint32
	at        position
	keyLen    uint16
	rdataLen  uint16
	ownerLen  uint8
	class     byte
	signature bool // an RRSIG, filed under the key of the type it covers
	generic   bool // an ALIAS in the form of RFC 3597
}

// A suspect is a name in RDATA that lacks its final dot, unless the zone has it.
type suspect struct {
	at         position
	word, name string
}

func newTable(origin, text string) *table {
	apex, _ := sortableName(origin)
	rows := min(strings.Count(text, "\n")+1, maxReserve)
	// Room that is never written costs nothing, and growing would copy it all.
	size := min(2*len(text), 128*rows) + rows*2*(len(apex)+keyTrailer)
	return &table{apex: apex, data: make([]byte, 0, min(size, maxData)), rows: make([]row, 0, rows)}
}

func sortableName(name string) ([]byte, error) {
	var buf [rrset.MaxName]byte
	wire, err := packName(&buf, name)
	if err != nil {
		return nil, err
	}
	return rrset.AppendSortable(nil, wire), nil
}

func (t *table) add(owner []byte, rrtype uint16, ttl uint32, rdata []byte, at position) error {
	if len(t.rows) == maxRecords || len(t.data) > maxData {
		return errFull
	}
	r := row{offset: uint32(len(t.data)), ttl: ttl, at: at, rdataLen: uint16(len(rdata)), ownerLen: uint8(len(owner))}
	if rrtype == dns.TypeRRSIG {
		r.signature, rrtype = true, binary.BigEndian.Uint16(rdata)
	}
	data := rrset.AppendKey(t.data, owner, rrtype)
	key := data[r.offset:]
	if !bytes.HasPrefix(key[1:], t.apex) {
		t.outside++
		return errOutside
	}
	var lead [8]byte
	copy(lead[:], key[1+len(t.apex):])
	r.class, r.lead, r.keyLen = key[0], binary.BigEndian.Uint64(lead[:]), uint16(len(key))
	t.data = append(append(data, owner...), rdata...)
	t.rows = append(t.rows, r)
	return nil
}

// covers reports whether a wire-format name is in the zone.
func (t *table) covers(owner []byte) bool {
	return bytes.HasPrefix(rrset.AppendSortable(nil, owner), t.apex)
}

func (t *table) addSuspect(at position, word, name string) {
	if len(t.suspects) < maxSuspects {
		t.suspects = append(t.suspects, suspect{at, word, name})
	}
}

func (t *table) key(r row) []byte { return t.data[r.offset:][:r.keyLen] }

func (t *table) owner(r row) []byte { return t.data[r.offset+uint32(r.keyLen):][:r.ownerLen] }

func (t *table) rdata(r row) []byte {
	return t.data[r.offset+uint32(r.keyLen)+uint32(r.ownerLen):][:r.rdataLen]
}

// name returns the row's owner as keys hold it.
func (t *table) name(r row) []byte { return t.key(r)[1 : r.keyLen-keyTrailer] }

// rrtype returns the type of the row's RRset.
func (t *table) rrtype(r row) uint16 { return binary.BigEndian.Uint16(t.key(r)[r.keyLen-2:]) }

func (t *table) isApex(r row) bool { return int(r.keyLen) == 1+len(t.apex)+keyTrailer }

// atApex returns the data of the first record of a type at the apex, or nil.
func (t *table) atApex(rrtype uint16) []byte {
	for _, r := range t.rows {
		if t.isApex(r) && !r.signature && t.rrtype(r) == rrtype {
			return t.rdata(r)
		}
	}
	return nil
}

// sort orders rows by key, and those of one RRset as they were read.
func (t *table) sort() {
	slices.SortFunc(t.rows, func(a, b row) int {
		switch {
		case a.class != b.class:
			return cmp.Compare(a.class, b.class)
		case a.lead != b.lead:
			return cmp.Compare(a.lead, b.lead)
		}
		return cmp.Or(bytes.Compare(t.key(a), t.key(b)), cmp.Compare(a.offset, b.offset))
	})
}

// has reports whether a sorted table has data at name.
func (t *table) has(name string) bool {
	key, err := rrset.Key(name, dns.TypeNone)
	if err != nil {
		return false
	}
	return t.hasPrefix(key[:len(key)-2])
}

// hasAtOrBelow is has for a name as keys hold it, and for those below it.
func (t *table) hasAtOrBelow(name []byte) bool {
	return t.hasPrefix(slices.Concat([]byte{rrset.ClassData}, name)) ||
		t.hasPrefix(slices.Concat([]byte{rrset.ClassNSEC}, name))
}

func (t *table) hasPrefix(prefix []byte) bool {
	rows := t.from(prefix)
	return len(rows) > 0 && bytes.HasPrefix(t.key(rows[0]), prefix)
}

// from returns a sorted table's rows from a key on.
func (t *table) from(key []byte) []row {
	i, _ := slices.BinarySearchFunc(t.rows, key, func(r row, key []byte) int { return bytes.Compare(t.key(r), key) })
	return t.rows[i:]
}

// set returns the records of a type in a sorted table, at a name as keys hold it.
func (t *table) set(name []byte, rrtype uint16) (records []row) {
	key := binary.BigEndian.AppendUint16(slices.Concat([]byte{rrset.ClassData}, name, []byte{0}), rrtype)
	for _, r := range t.from(key) {
		if !bytes.Equal(t.key(r), key) {
			break
		}
		if !r.signature {
			records = append(records, r)
		}
	}
	return records
}

// leading counts the rows at the start that have the same part as the first.
func leading(rows []row, part func(row) []byte) int {
	first, n := part(rows[0]), 1
	for n < len(rows) && bytes.Equal(part(rows[n]), first) {
		n++
	}
	return n
}
