package gateway

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// child returns the first version of a new zone below z. Its RRsets are judged like any edit.
func (z *Zone) child(origin string, id keyspace.ID, ops []edit.Op) (*apply.File, error) {
	if err := z.checkRoomFor(origin); err != nil {
		return nil, blameEdit(err)
	}
	inherited := z.Grant
	inherited.Entries = false // --allow-kv names one keyspace
	stored, err := inherited.Edit()
	if err != nil {
		return nil, err
	}
	policy, err := z.State.Policy()
	if err != nil {
		return nil, err
	}
	key, now := z.editor.key, time.Now()
	signed, err := key.Sign(id, edit.Edit{Ops: z.withApex(origin, ops)}, now.Add(edit.Lifetime))
	if err != nil {
		return nil, blameEdit(err)
	}
	empty := keyspace.Empty(id)
	d := draft.New(origin, empty.Tree())
	d.Store(stored)
	trial := &edits.Judgement{Tree: key.Tree, Signed: signed}
	trial.Run(empty, d, now)
	if trial.Verdict.Err != nil {
		return nil, blameEdit(trial.Verdict.Err)
	}
	zone := &zonefile.Zone{Origin: origin}
	for _, e := range d.Edits() {
		zone.Entries = append(zone.Entries, keyspace.Entry{Key: e.Key, Value: e.Value})
	}
	return apply.Assembled(zone, stored, policy.Edit()), nil
}

// stored returns the value of an RRset without its signatures, or nil.
func (z *Zone) stored(name string, rrtype uint16) []byte {
	sets, _ := draft.Read(z.State.Tree(), name) // the name is valid, and the state is whole
	if len(sets[rrtype]) == 0 {
		return nil
	}
	entry, _ := rrset.Encode(sets[rrtype]) // they were stored
	return entry.Value
}

// withApex adds the SOA and NS that a child's operations lack: z's delegation to it, or else z's own.
func (z *Zone) withApex(origin string, ops []edit.Op) []edit.Op {
	nameservers := z.stored(origin, dns.TypeNS)
	if nameservers == nil {
		nameservers = z.stored(z.Origin, dns.TypeNS)
	}
	supply := func(rrtype uint16, value []byte) {
		key, _ := rrset.Key(origin, rrtype) // the name is valid
		if !slices.ContainsFunc(ops, func(op edit.Op) bool { return bytes.Equal(op.Key, key) }) {
			ops = append(slices.Clip(ops), edit.Op{Kind: edit.Set, Key: key, Value: value})
		}
	}
	supply(dns.TypeSOA, zoneedit.WithSerial(z.stored(z.Origin, dns.TypeSOA), 1))
	supply(dns.TypeNS, nameservers)
	return ops
}

// checkRoomFor refuses a child that would hide z's records, or that validators would reject.
func (z *Zone) checkRoomFor(origin string) error {
	if strings.HasPrefix(origin, "*.") {
		return fmt.Errorf("%s is a wildcard, which cannot be a zone: give a plain name", origin)
	}
	for _, start := range dns.Split(origin)[1:] {
		above := origin[start:]
		delegated := above != z.Origin && z.stored(above, dns.TypeNS) != nil
		if delegated || z.stored(above, dns.TypeDNAME) != nil {
			return fmt.Errorf("zone %s hands the names below %s elsewhere: delete its NS or DNAME there first",
				z.Origin, above)
		}
	}
	switch {
	case z.stored(origin, dns.TypeDS) != nil:
		return fmt.Errorf("zone %s has a DS for %s, so validators would reject an unsigned zone: delete the DS first",
			z.Origin, origin)
	case z.stored(origin, dns.TypeNS) != nil:
		return nil // the delegation hides all below it already
	case z.Signed():
		return fmt.Errorf("zone %s is signed, so validators would reject a zone that it does not delegate: "+
			"add NS records for %s to it first", z.Origin, origin)
	}
	return z.checkNothingAt(origin)
}

// checkNothingAt fails if z has records, plain or steered, at a name or below it.
func (z *Zone) checkNothingAt(name string) error {
	subtree, err := rrset.SubtreeSpan(name)
	if err != nil {
		return err
	}
	steered := keyspace.Span{From: rrset.SteeringKey(subtree.From), To: rrset.SteeringKey(subtree.To)}
	for _, span := range []keyspace.Span{subtree, steered} {
		entries, err := z.State.Tree().Scan(span)
		if err != nil {
			return err
		}
		for key := range entries {
			if steered.Contains(key) {
				key = rrset.SteeredKey(key)
			}
			return fmt.Errorf("the new zone would hide %s in zone %s: "+
				"delete the records at and below %s there, and give them with the new zone",
				edits.Describe(key), z.Origin, name)
		}
	}
	return nil
}
