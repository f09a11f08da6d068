package follow

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rdata"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/draft"
)

// A zone is one version of the primary's data. The zero zone is none.
type zone struct {
	soa  *dns.SOA
	tree keyspace.Tree
}

// A transfer builds a zone from the records of an AXFR or an IXFR. It leaves the
// zone that it starts from as it is.
type transfer struct {
	origin  string
	base    zone
	sets    map[setName][]dns.RR // those that were touched, with their RRSIGs
	foreign int                  // records outside the zone

	records     int
	final       *dns.SOA // the first record, which names the version to come
	serial      uint32   // that an IXFR has reached
	incremental bool
	deleting    bool
	done        bool
}

type setName struct {
	owner  string
	rrtype uint16
}

func newTransfer(origin string, have zone, ixfr bool) *transfer {
	t := &transfer{origin: origin, sets: make(map[setName][]dns.RR)}
	if ixfr {
		t.base, t.serial = have, have.soa.Serial
	}
	return t
}

// take takes the records of one message, and reports whether it was the last.
func (t *transfer) take(records []dns.RR) (done bool, err error) {
	for _, rr := range records {
		if err := t.next(rr); err != nil {
			return false, err
		}
	}
	return t.done, nil
}

// next follows RFC 1995 §4: between two copies of the final SOA stands either the
// whole zone, or for each step an old SOA, deletions, a new SOA and additions.
func (t *transfer) next(rr dns.RR) error {
	if err := checkServable(rr); err != nil {
		return err
	}
	soa, _ := rr.(*dns.SOA)
	if soa != nil && dns.CanonicalName(soa.Hdr.Name) != t.origin {
		return fmt.Errorf("it holds the SOA of another zone, %s", soa.Hdr.Name)
	}
	t.records++
	if t.records == 2 {
		t.incremental = t.base.soa != nil && soa != nil && soa.Serial == t.serial
		if !t.incremental {
			t.base = zone{}
		}
	}
	switch {
	case t.done:
		return errors.New("records follow its closing SOA")
	case t.records == 1 && soa == nil:
		return errors.New("it does not begin with an SOA")
	case t.records == 1 && t.base.soa != nil && !serial.After(soa.Serial, t.serial):
		return fmt.Errorf("it offers serial %d, which does not follow %d", soa.Serial, t.serial)
	case t.records == 1:
		t.final = soa
	case soa == nil:
		return t.change(rr, t.deleting)
	case t.deleting:
		t.serial, t.deleting = soa.Serial, false
	case soa.Serial == t.final.Serial && (!t.incremental || t.serial == soa.Serial):
		t.done = true
	case t.incremental && soa.Serial == t.serial:
		t.deleting = true
	default:
		return fmt.Errorf("an SOA with serial %d is out of place", soa.Serial)
	}
	return nil
}

// checkServable refuses data that no zone can hold. The rest is checked when it is published, since the
// stored zone may have it already.
func checkServable(rr dns.RR) error {
	_, data, err := rrset.Pack(rr)
	if h := rr.Header(); err == nil && !rrset.Servable(h.Rrtype, data) {
		return fmt.Errorf("at %s: %w", h.Name, rdata.Check(h.Rrtype, data))
	}
	return err
}

func (t *transfer) change(rr dns.RR, remove bool) error {
	h := rr.Header()
	name := setName{dns.CanonicalName(h.Name), h.Rrtype}
	if !dns.IsSubDomain(t.origin, name.owner) {
		t.foreign++
		return nil
	}
	if signature, ok := rr.(*dns.RRSIG); ok {
		name.rrtype = signature.TypeCovered
	}
	set, err := t.set(name)
	if err != nil {
		return err
	}
	if remove {
		i := draft.Index(set, rr)
		if i < 0 {
			return fmt.Errorf("it deletes a record that is not there, of %s %s", h.Name, rrset.Type(h.Rrtype))
		}
		t.sets[name] = slices.Delete(set, i, i+1)
		return nil
	}
	if h.Ttl > math.MaxInt32 { // RFC 2181 §8
		h.Ttl = 0
	}
	if t.incremental && h.Rrtype == name.rrtype {
		for _, other := range set {
			other.Header().Ttl = h.Ttl
		}
	}
	t.sets[name] = append(set, rr)
	return nil
}

func (t *transfer) set(name setName) ([]dns.RR, error) {
	if set, touched := t.sets[name]; touched || !t.incremental {
		return set, nil
	}
	key, err := rrset.Key(name.owner, name.rrtype)
	if err != nil {
		return nil, err
	}
	value, ok, err := t.base.tree.Get(key)
	if !ok {
		return nil, err
	}
	return rrset.Decode(key, value)
}

// finish returns the zone of a complete transfer, if it is a valid one.
func (t *transfer) finish() (zone, error) {
	apex := setName{t.origin, dns.TypeSOA}
	set, err := t.set(apex)
	if err != nil {
		return zone{}, err
	}
	t.sets[apex] = append(slices.DeleteFunc(set, isData), t.final)

	edits := make([]keyspace.Edit, 0, len(t.sets))
	owners := make(map[string]bool)
	for name, set := range t.sets {
		var entry keyspace.Entry
		// Signatures of an RRset that does not exist are dropped.
		if slices.ContainsFunc(set, isData) {
			entry, err = rrset.Encode(set)
		} else {
			entry.Key, err = rrset.Key(name.owner, name.rrtype)
		}
		if err != nil {
			return zone{}, err
		}
		edits = append(edits, keyspace.Edit{Key: entry.Key, Value: entry.Value, Delete: entry.Value == nil})
		owners[name.owner] = true
	}
	tree, err := t.base.tree.Apply(edits)
	if err != nil {
		return zone{}, err
	}
	for owner := range owners {
		if err := t.check(tree, owner); err != nil {
			return zone{}, err
		}
	}
	return zone{t.final, tree}, nil
}

func isData(rr dns.RR) bool { return rr.Header().Rrtype != dns.TypeRRSIG }

func (t *transfer) check(tree keyspace.Tree, owner string) error {
	sets, err := draft.Read(tree, owner)
	if err != nil {
		return err
	}
	if owner == t.origin && len(sets[dns.TypeNS]) == 0 {
		return errors.New("the zone has no NS record at its apex")
	}
	return draft.CheckName(t.origin, owner, sets, sets) // a primary's ALIAS is taken as it is
}
