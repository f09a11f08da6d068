package edits

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

var plainSpan = keyspace.Prefix(keyspace.PlainKey(""))

// Apply puts an edit in a draft, or else changes nothing.
func Apply(d *draft.Draft, e edit.Edit) error {
	for _, c := range e.Conditions {
		now, err := Unchanged(d, c.Key)
		if err != nil {
			return err
		}
		if now.Digest != c.Digest {
			return fmt.Errorf("%w: %s is no longer as it was", edit.ErrPrecondition, Describe(c.Key))
		}
	}
	names := map[string]draft.Sets{}
	update, err := base.UpdateIn(e.Ops)
	if err != nil {
		return err
	}
	entries, err := update.Edits(d)
	if err != nil {
		return err
	}
	for _, op := range e.Ops {
		switch {
		case base.IsOp(op):
		case plainSpan.Contains(op.Key):
			entries, err = appendEntry(entries, op)
		case string(op.Key) == zonefile.DigestKey: // no grant covers it
			entries = append(entries, keyspace.Edit{Key: op.Key, Value: op.Value})
		default:
			err = applyToRecords(d, names, op)
		}
		if err != nil {
			return err
		}
	}
	if err := d.Rewrite(names); err != nil {
		return err
	}
	d.Store(entries...)
	return nil
}

func appendEntry(entries []keyspace.Edit, op edit.Op) ([]keyspace.Edit, error) {
	if op.Kind == edit.Delete {
		return append(entries, keyspace.Edit{Key: op.Key, Delete: true}), nil
	}
	value, err := keyspace.ParsePlain(op.Value)
	if err != nil || op.Kind != edit.Put || value.Large != nil || keyspace.PlainName(op.Key) == "" {
		return nil, fmt.Errorf("%s can only be deleted, or given a link or a value that is not large", Describe(op.Key))
	}
	return append(entries, keyspace.Edit{Key: op.Key, Value: op.Value}), nil
}

func applyToRecords(d *draft.Draft, names map[string]draft.Sets, op edit.Op) error {
	name, rrtype, err := rrset.ParseKey(op.Key)
	if err != nil {
		return err
	}
	if !keyring.IsZone(d.Origin()) {
		return fmt.Errorf("%s is not a zone, so it cannot hold %s", d.Origin(), Describe(op.Key))
	}
	given, err := recordsOf(op, rrtype)
	if err != nil {
		return err
	}
	if names[name] == nil {
		if names[name], err = d.Records(name); err != nil {
			return err
		}
	}
	old := names[name][rrtype]
	switch op.Kind {
	case edit.Set:
		given = spelledLike(old, given, op.KeepTTL)
	case edit.Add:
		given = spelledLike(old, slices.Concat(old, given), op.KeepTTL)
	case edit.Remove:
		given = slices.DeleteFunc(slices.Clone(old), func(rr dns.RR) bool { return draft.Index(given, rr) >= 0 })
	}
	names[name][rrtype] = given
	return nil
}

func recordsOf(op edit.Op, rrtype uint16) ([]dns.RR, error) {
	if err := CheckEditable(rrtype); err != nil || op.Kind == edit.Delete {
		return nil, err
	}
	records, err := rrset.Decode(op.Key, op.Value)
	if err != nil {
		return nil, err
	}
	return records, CheckEditable(records[len(records)-1].Header().Rrtype) // signatures come last
}

// CheckEditable refuses the types that only signing makes.
func CheckEditable(rrtype uint16) error {
	switch rrtype {
	case dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3:
		return fmt.Errorf("%s records come from signing: turn DNSSEC on, or apply a signed zone file",
			rrset.Type(rrtype))
	}
	return nil
}

// spelledLike gives records the name of an RRset that exists, and its TTL or else their last one's.
func spelledLike(old, records []dns.RR, keepTTL bool) (spelled []dns.RR) {
	like := *records[len(records)-1].Header()
	if len(old) > 0 {
		like.Name = old[0].Header().Name
	}
	if len(old) > 0 && keepTTL {
		like.Ttl = old[0].Header().Ttl
	}
	for _, rr := range records {
		rr = dns.Copy(rr)
		rr.Header().Name = like.Name
		rr.Header().Ttl = like.Ttl
		spelled = append(spelled, rr)
	}
	return spelled
}

// Unchanged returns the condition that a key stays as a draft has it. Signatures and
// the serial do not count.
func Unchanged(d *draft.Draft, key []byte) (edit.Condition, error) {
	keys := [][]byte{key}
	if name, rrtype, err := rrset.ParseKey(key); err == nil && rrtype == dns.TypeNone {
		sets, err := d.Records(name)
		if err != nil {
			return edit.Condition{}, err
		}
		keys = nil
		for _, rrtype := range slices.Sorted(maps.Keys(sets)) {
			key, _ := rrset.Key(name, rrtype) // valid, as the name is
			keys = append(keys, key)
		}
	}
	digest := sha256.New()
	for _, key := range keys {
		value, exists, err := d.Get(key)
		if err != nil {
			return edit.Condition{}, err
		}
		if exists {
			value = UserValue(key, value)
			fmt.Fprintf(digest, "%d:%s%d:%s", len(key), key, len(value), value)
		}
	}
	return edit.Condition{Key: bytes.Clone(key), Digest: keyspace.Hash(digest.Sum(nil))}, nil
}

// UserValue returns a stored value without its signatures, and an SOA with serial 0.
func UserValue(key, value []byte) []byte {
	value = dnssec.Unsigned(key, value)
	if len(key) < 4 || key[0] != rrset.ClassData || dnssec.TypeOf(key) != dns.TypeSOA {
		return value
	}
	if _, valid := zoneedit.ParseSOA(value); valid {
		return zoneedit.WithSerial(value, 0)
	}
	return value
}

// Describe names the RRset, name or entry with a key.
func Describe(key []byte) string {
	name, rrtype, err := rrset.ParseKey(key)
	switch {
	case plainSpan.Contains(key):
		return fmt.Sprintf("entry %.200q", keyspace.PlainName(key))
	case err != nil:
		return fmt.Sprintf("%.200q", key)
	case rrtype == dns.TypeNone:
		return name
	}
	return name + " " + rrset.Type(rrtype).String()
}
