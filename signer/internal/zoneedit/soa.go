package zoneedit

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// An SOA is what an edit needs to know of an SOA RRset.
type SOA struct {
	Serial uint32
	Signed bool
	field  []byte // the serial, within the parsed value
}

// ParseSOA parses a stored SOA RRset.
func ParseSOA(value []byte) (SOA, bool) {
	set, ok := rrset.Parse(dns.TypeSOA, value)
	if !ok {
		return SOA{}, false
	}
	const numbers = 5 * 4 // the serial and four timers end the RDATA
	rdata, _ := set.Records.Next()
	field := rdata[len(rdata)-numbers:]
	return SOA{binary.BigEndian.Uint32(field), len(set.Signatures) > 0, field}, true
}

// maxPropagation caps the time that is allowed for a change to reach secondaries.
const maxPropagation = 24 * time.Hour

// Propagation returns how long a change takes to reach even a secondary that missed its NOTIFY.
func (r SOA) Propagation() time.Duration {
	refresh := time.Duration(binary.BigEndian.Uint32(r.field[4:])) * time.Second
	return min(refresh, maxPropagation)
}

// WithSerial returns a copy of a valid SOA value with another serial.
func WithSerial(value []byte, number uint32) []byte {
	value = bytes.Clone(value)
	soa, _ := ParseSOA(value)
	binary.BigEndian.PutUint32(soa.field, number)
	return value
}

// A storedSOA is a zone's SOA as its tree holds it.
type storedSOA struct {
	SOA
	key, value    []byte
	exists, valid bool
}

// SOASpan returns the span of a zone's SOA, which every edit of the zone must read.
func SOASpan(origin string) keyspace.Span {
	key, _ := rrset.Key(origin, dns.TypeSOA) // a bad origin fails when the SOA is read
	return keyspace.Key(key)
}

func readSOA(origin string, tree keyspace.Tree) (storedSOA, error) {
	key, err := rrset.Key(origin, dns.TypeSOA)
	if err != nil {
		return storedSOA{}, err
	}
	value, exists, err := tree.Get(key)
	soa, valid := ParseSOA(value)
	return storedSOA{SOA: soa, key: key, value: value, exists: exists, valid: valid}, err
}

func noSOA(origin string) error {
	return fmt.Errorf("zone %s has no SOA record: apply its zone file first", origin)
}

// NextSOA returns the edit that advances a zone's serial by a step, unsigned, and
// the SOA as it stands.
func NextSOA(origin string, tree keyspace.Tree, step uint32) (keyspace.Edit, SOA, error) {
	old, err := readSOA(origin, tree)
	if err != nil {
		return keyspace.Edit{}, SOA{}, err
	}
	if !old.valid {
		return keyspace.Edit{}, SOA{}, noSOA(origin)
	}
	value := WithSerial(dnssec.Unsigned(old.key, old.value), serial.Add(old.Serial, step))
	return keyspace.Edit{Key: old.key, Value: value}, old.SOA, nil
}

// StoredSerial returns the serial of a zone's SOA, if it has one.
func StoredSerial(origin string, tree keyspace.Tree) (serial.Mark, error) {
	soa, err := readSOA(origin, tree)
	return serial.Mark{Set: soa.valid, Serial: soa.Serial}, err
}

// Reverting prepares edits that go back to an earlier version. It leaves out the
// keys and signatures that the zone had then or has now, and the earlier serial:
// serials wrap round, so one from long ago could pass for a greater one.
func Reverting(origin string, tree keyspace.Tree, edits []keyspace.Edit) ([]keyspace.Edit, error) {
	now, err := readSOA(origin, tree)
	if err != nil {
		return nil, err
	}
	var then SOA
	if at, edited := dnssec.FindEdit(edits, now.key); edited {
		then, _ = ParseSOA(edits[at].Value)
	}
	if now.Signed || then.Signed {
		if edits, _, err = dnssec.UserEdits(origin, tree, edits); err != nil {
			return nil, err
		}
	}
	if at, edited := dnssec.FindEdit(edits, now.key); edited && now.valid {
		if _, valid := ParseSOA(edits[at].Value); valid {
			edits[at].Value = WithSerial(edits[at].Value, now.Serial)
		}
	}
	return edits, nil
}
