package revert

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// A plan undoes a change in one state.
type plan struct {
	edit            edit.Edit
	steering, large []keyspace.Edit
	conflicts       conflicts
}

// plan reads a draft. If anything cannot go back, its error is [conflicts].
func (c *change) plan(d *draft.Draft) (plan, error) {
	var p plan
	for _, one := range c.differences {
		if err := p.add(d, one); err != nil {
			return plan{}, err
		}
	}
	if err := p.checkNames(d); err != nil {
		return plan{}, err
	}
	if len(p.conflicts) > 0 {
		return plan{}, p.conflicts
	}
	return p, nil
}

func (p *plan) add(d *draft.Draft, one difference) error {
	value, exists, err := d.Get(one.key)
	if err != nil {
		return err
	}
	if alias.IsDerived(d.Tree(), one.key) && !one.after.Delete {
		reason := describe(one.key) + " now comes from an ALIAS"
		p.conflicts = append(p.conflicts, conflict{reason, [][]byte{alias.Sibling(one.key, rrset.TypeALIAS)}})
		return nil
	}
	now := keyspace.Edit{Key: one.key, Value: dnssec.Unsigned(one.key, value), Delete: !exists}
	wanted, reason, err := one.undo(now)
	switch {
	case err != nil:
		return err
	case reason != "":
		p.conflicts = append(p.conflicts, conflict{describe(one.key) + " " + reason, [][]byte{one.key}})
		return nil
	case history.Same(now, wanted):
		return nil
	case rrset.SteeringSpan().Contains(one.key):
		p.steering = append(p.steering, wanted)
		return nil
	case one.needsKey():
		p.large = append(p.large, wanted)
		return nil
	}
	unchanged, err := edits.Unchanged(d, one.key)
	p.edit.Conditions = append(p.edit.Conditions, unchanged)
	p.edit.Ops = append(p.edit.Ops, edit.Storing(wanted)...)
	return err
}

// undo returns what is to take the place of a key's present value, or else what a later change did to it.
func (d difference) undo(now keyspace.Edit) (wanted keyspace.Edit, conflict string, _ error) {
	isRRset := recordSpan.Contains(d.key)
	isSOA := isRRset && dnssec.TypeOf(d.key) == dns.TypeSOA
	switch {
	case history.Same(now, d.before):
		return now, "", nil
	case history.Same(now, d.after) && isSOA:
		soa, _ := zoneedit.ParseSOA(now.Value) // it is the same as one that was signed
		return keyspace.Edit{Key: d.key, Value: zoneedit.WithSerial(d.before.Value, soa.Serial)}, "", nil
	case history.Same(now, d.after):
		return d.before, "", nil
	case now.Delete && !isRRset:
		return now, "was deleted", nil
	case isSOA || !isRRset:
		return now, "was changed again", nil
	}
	var sets [3][]dns.RR
	for i, e := range []keyspace.Edit{d.before, d.after, now} {
		if e.Delete {
			continue
		}
		var err error
		if sets[i], err = rrset.Decode(e.Key, e.Value); err != nil {
			return now, "", err
		}
	}
	records, conflict := undoRecords(sets[0], sets[1], sets[2])
	if len(records) == 0 {
		return keyspace.Edit{Key: d.key, Delete: true}, conflict, nil
	}
	entry, err := rrset.Encode(records)
	return keyspace.Edit{Key: d.key, Value: entry.Value}, conflict, err
}

// undoRecords takes out of an RRset the records that a change added, and puts back those that it removed.
func undoRecords(before, after, now []dns.RR) (records []dns.RR, conflict string) {
	added, removed := without(after, before), without(before, after)
	if len(now) == 0 {
		if len(removed) > 0 || len(added) == 0 {
			return nil, "was deleted"
		}
		return nil, ""
	}
	if gone, came := without(added, now), without(without(now, after), before); len(gone) > 0 && len(came) > 0 {
		return nil, fmt.Sprintf("had %s replaced by %s", data(gone), data(came))
	}
	like := *now[0].Header()
	if len(before) > 0 && len(after) > 0 && ttl(before) != ttl(after) {
		if like.Ttl != ttl(after) && like.Ttl != ttl(before) {
			return nil, fmt.Sprintf("had its TTL changed again, to %d", like.Ttl)
		}
		like.Ttl = ttl(before)
	}
	for _, rr := range slices.Concat(without(now, added), without(removed, now)) {
		rr = dns.Copy(rr)
		rr.Header().Name = like.Name
		rr.Header().Ttl = like.Ttl
		records = append(records, rr)
	}
	if len(records) > 1 && (like.Rrtype == dns.TypeCNAME || like.Rrtype == dns.TypeDNAME || like.Rrtype == rrset.TypeALIAS) {
		return nil, "was set to " + data(now)
	}
	return records, ""
}

func ttl(records []dns.RR) uint32 { return records[0].Header().Ttl }

func without(records, others []dns.RR) []dns.RR {
	return slices.DeleteFunc(slices.Clone(records), func(rr dns.RR) bool { return draft.Index(others, rr) >= 0 })
}

func data(records []dns.RR) string {
	var texts []string
	for _, rr := range records {
		texts = append(texts, strings.TrimPrefix(rr.String(), rr.Header().String()))
	}
	return fmt.Sprintf("%.200s", strings.Join(texts, ", "))
}

// checkNames finds the names that cannot hold what goes back beside what has come since, such as a CNAME.
func (p *plan) checkNames(d *draft.Draft) error {
	byName := map[string][]edit.Op{}
	for _, op := range p.edit.Ops {
		if name, _, err := rrset.ParseKey(op.Key); err == nil {
			byName[name] = append(byName[name], op)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		invalid := edits.Apply(draft.New(d.Origin(), d.Tree()), edit.Edit{Ops: byName[name]})
		if invalid == nil {
			continue
		}
		if faulty, ok := errors.AsType[zonefile.FaultyError](invalid); ok {
			return fmt.Errorf("%w: a record that BIND refuses would come back, so add a corrected one instead: %w",
				edit.ErrInvalid, faulty)
		}
		sets, err := d.Records(name)
		if err != nil || errors.Is(invalid, keyspace.ErrPruned) {
			return invalid
		}
		found := conflict{reason: fmt.Sprintf("%s cannot go back (%v), as it was changed", name, invalid)}
		for rrtype := range sets {
			key, _ := rrset.Key(name, rrtype) // valid, as the name is
			found.keys = append(found.keys, key)
		}
		p.conflicts = append(p.conflicts, found)
	}
	return nil
}
