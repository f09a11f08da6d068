package merge

import (
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/patch"
)

// An outcome is what a three-way merge comes to.
type outcome struct {
	sets []patch.Set
	// conflicts are settled in sets, for the zone unless the file is preferred.
	conflicts []conflict
	// kept are records of the zone that the file lacks, and that no base speaks for.
	kept []dns.RR
	// removes says that a record goes on the word of the base.
	removes bool
}

// A threeWay merges a file's differences from its base into a zone.
type threeWay struct {
	origin string
	zone   keyspace.Tree
	prefer apply.Side
	outcome
}

func mergeInto(origin string, zone keyspace.Tree, changed []patch.Difference, prefer apply.Side) (outcome, error) {
	m := threeWay{origin: origin, zone: zone, prefer: prefer}
	for len(changed) > 0 {
		n := 1
		for n < len(changed) && patch.SameName(changed[0].Key, changed[n].Key) {
			n++
		}
		if err := m.mergeName(changed[:n]); err != nil {
			return outcome{}, err
		}
		changed = changed[n:]
	}
	return m.outcome, nil
}

// mergeName merges the RRsets at one name, and then sees whether they can stand together.
func (m *threeWay) mergeName(changed []patch.Difference) error {
	key := changed[0].Key
	stored, err := m.zone.Scan(keyspace.Prefix(key[:len(key)-2]))
	if err != nil {
		return err
	}
	var sets []patch.Set
	for _, d := range changed {
		value, _, _ := alias.Get(m.zone, d.Key) // within the scan
		set, err := m.mergeSet(d, dnssec.Unsigned(d.Key, value))
		if err != nil {
			return err
		}
		if !same(set.Key, set.Before, set.After) {
			sets = append(sets, set)
		}
	}
	if len(sets) == 0 {
		return nil
	}
	invalid := patch.CheckName(m.origin, m.zone, sets)
	if invalid == nil {
		m.sets = append(m.sets, sets...)
		return nil
	}
	c := conflict{reason: "together they are not valid: " + invalid.Error()}
	for _, d := range changed {
		c.file = append(c.file, d.Entry)
	}
	for key, value := range stored {
		if !dnssec.Owned(m.origin, key) && !alias.IsDerived(m.zone, key) {
			c.zone = append(c.zone, keyspace.Entry{Key: key, Value: dnssec.Unsigned(key, value)})
		}
	}
	m.conflicts = append(m.conflicts, c)
	if m.prefer != apply.FileSide {
		return nil
	}
	sets = c.fileWins(sets)
	m.sets = append(m.sets, sets...)
	return patch.CheckName(m.origin, m.zone, sets)
}

func same(key, a, b []byte) bool { return base.SetOf(key, a).Same(base.SetOf(key, b)) }

// A side is an RRset of the file or of the zone, and how it stands to the base.
type side struct {
	base.Set
	stored         rrset.Set
	added, removed []base.Digest
	newTTL         bool
}

func newSide(key, value []byte, b base.Set) side {
	s := side{Set: base.SetOf(key, value)}
	if stored, ok := rrset.Parse(dnssec.TypeOf(key), value); ok {
		s.stored = stored
	}
	s.added = slices.DeleteFunc(slices.Clone(s.Records), b.Has)
	s.removed = slices.DeleteFunc(slices.Clone(b.Records), s.Has)
	s.newTTL = len(s.Records) > 0 && (len(b.Records) == 0 || s.TTL != b.TTL)
	return s
}

func (s side) hasAll(records []base.Digest) bool {
	return !slices.ContainsFunc(records, func(r base.Digest) bool { return !s.Has(r) })
}

// mergeSet merges one RRset that the file has changed, record by record.
func (m *threeWay) mergeSet(d patch.Difference, stored []byte) (patch.Set, error) {
	file, zone := newSide(d.Key, d.Value, d.Base), newSide(d.Key, stored, d.Base)
	if file.Same(d.Base) || file.Same(zone.Set) {
		return patch.Set{Key: d.Key, Before: stored, After: stored}, nil
	}
	trusted := len(d.Base.Records) > 0 && !d.Base.OnlySeen
	if !trusted {
		file.removed = nil
	}
	name, rrtype, err := rrset.ParseKey(d.Key)
	if err != nil {
		return patch.Set{}, err
	}
	ttl, ttlReason := mergeTTL(file, zone, trusted, m.prefer)
	data := mergeData(rrtype, file, zone)
	reason := dataConflict(rrtype, file, zone, len(data))
	switch {
	case reason == "":
		reason = ttlReason
	case m.prefer == apply.FileSide:
		data = slices.Collect(file.stored.Records.All())
	default:
		data = slices.Collect(zone.stored.Records.All())
	}
	if reason != "" {
		m.conflicts = append(m.conflicts, conflict{
			reason: reason, file: []keyspace.Entry{d.Entry}, zone: []keyspace.Entry{{Key: d.Key, Value: stored}},
		})
	}
	m.removes = m.removes || !zone.hasNone(file.removed)
	if !trusted && reason == "" {
		m.kept = append(m.kept, missingFrom(file.Set, stored)...)
	}
	spelled := zone.stored
	if len(stored) == 0 {
		spelled = file.stored
	}
	after, err := encode(name, rrtype, ttl, spelled, data)
	return patch.Set{Key: d.Key, Before: stored, After: after}, err
}

func (s side) hasNone(records []base.Digest) bool { return !slices.ContainsFunc(records, s.Has) }

// mergeData returns the zone's records without those that the file removed, and with those that it added.
func mergeData(rrtype uint16, file, zone side) (data [][]byte) {
	for rdata := range zone.stored.Records.All() {
		if !slices.Contains(file.removed, base.RecordDigest(rrtype, rdata)) {
			data = append(data, rdata)
		}
	}
	for rdata := range file.stored.Records.All() {
		if digest := base.RecordDigest(rrtype, rdata); slices.Contains(file.added, digest) && !zone.Has(digest) {
			data = append(data, rdata)
		}
	}
	return data
}

// dataConflict says why two sides' records cannot be merged, given how many that would leave.
func dataConflict(rrtype uint16, file, zone side, left int) string {
	bothRemoved := !zone.hasAll(file.removed)
	switch {
	case bothRemoved && len(file.added) == 0 && len(zone.added) > 0,
		left == 0 && len(file.Records) == 0 && zone.newTTL:
		return "the file deletes what was changed in the zone"
	case bothRemoved && len(zone.added) == 0 && len(file.added) > 0,
		left == 0 && len(zone.Records) == 0 && file.newTTL:
		return "the file changes what was deleted from the zone"
	case bothRemoved && !zone.hasAll(file.added) && !file.hasAll(zone.added):
		return "both replaced the same record"
	case left > 1 && (zonefile.IsSingleton(rrtype) || rrtype == rrset.TypeALIAS):
		return fmt.Sprintf("there can be only one %s record", rrset.Type(rrtype))
	}
	return ""
}

func mergeTTL(file, zone side, trusted bool, prefer apply.Side) (_ uint32, conflict string) {
	switch {
	case len(zone.Records) == 0:
		return file.TTL, ""
	case !file.newTTL:
		return zone.TTL, ""
	case !trusted || !zone.newTTL || zone.TTL == file.TTL:
		return file.TTL, ""
	case prefer == apply.FileSide:
		return file.TTL, "both changed the TTL"
	}
	return zone.TTL, "both changed the TTL"
}

// encode returns the value of an RRset whose name is spelled as that of another.
func encode(name string, rrtype uint16, ttl uint32, spelled rrset.Set, data [][]byte) ([]byte, error) {
	var buf [rrset.MaxName]byte
	owner, err := rrset.PackName(&buf, name)
	if err != nil || len(data) == 0 {
		return nil, err
	}
	var encoder rrset.Encoder
	for _, rdata := range data {
		encoder.Add(rrtype, rdata)
	}
	entry, err := encoder.Entry(spelled.Owner(owner), rrtype, ttl)
	if err != nil {
		return nil, fmt.Errorf("%s %s, with the zone's records and the file's: %w", name, rrset.Type(rrtype), err)
	}
	return entry.Value, nil
}

// missingFrom returns the records of a stored RRset that a set lacks.
func missingFrom(set base.Set, stored []byte) []dns.RR {
	records, _ := patch.Decode(set.Key, stored) // one that is malformed has no records to keep
	return slices.DeleteFunc(records, set.HasRecord)
}
