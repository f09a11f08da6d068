package alias

import (
	"encoding/binary"
	"slices"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

const indexPrefix = "salias/"

// IndexSpan returns the span of a zone's index.
func IndexSpan() keyspace.Span { return keyspace.Prefix([]byte(indexPrefix)) }

// A Record is one ALIAS. Its names are canonical.
type Record struct {
	Name, Target string
	TTL          uint32
}

// Parse reads an ALIAS RRset.
func Parse(key, value []byte) (_ Record, ok bool) {
	name, _, err := rrset.ParseKey(key)
	set, _ := rrset.Parse(rrset.TypeALIAS, value)
	r := Record{name, Target(value), set.TTL}
	return r, err == nil && r.Target != ""
}

// Key returns that of the record's RRset.
func (r Record) Key() []byte {
	key, _ := rrset.Key(r.Name, rrset.TypeALIAS) // the name came from a key
	return key
}

func noteKey(key []byte) []byte { return slices.Concat([]byte(indexPrefix), key) }

// IsNoted reports whether the index has the key of an ALIAS RRset.
func IsNoted(tree keyspace.Tree, key []byte) (bool, error) {
	_, noted, err := tree.Get(noteKey(key))
	return noted, err
}

// Note returns the edit that makes the index agree with the value of an ALIAS RRset, which
// is empty if there is none. Supplied says that the zone's primary sends the addresses too.
func Note(key, value []byte, supplied bool) keyspace.Edit {
	r, ok := Parse(key, value)
	if !ok {
		return keyspace.Edit{Key: noteKey(key), Delete: true}
	}
	note := []byte{0}
	if supplied {
		note[0] = 1
	}
	note = binary.BigEndian.AppendUint32(note, r.TTL)
	return keyspace.Edit{Key: noteKey(key), Value: append(note, r.Target...)}
}

// Indexed returns the records that a signer is to resolve. While the zone is followed,
// those whose addresses its primary supplies are left out.
func Indexed(tree keyspace.Tree, followed bool) (records []Record, _ error) {
	const targetAt = 5
	notes, err := tree.Scan(IndexSpan())
	if err != nil {
		return nil, err
	}
	for key, note := range notes {
		name, _, err := rrset.ParseKey(key[len(indexPrefix):])
		if err != nil || len(note) <= targetAt || followed && note[0] == 1 {
			continue
		}
		records = append(records, Record{name, string(note[targetAt:]), binary.BigEndian.Uint32(note[1:])})
	}
	return records, nil
}
