package dnssec

import (
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// This file has the records that a state puts at its zone's apex.

// Publishes reports whether one of the state's own keys is in the DNSKEY RRset.
func (s *State) Publishes(k Key) bool {
	if k.Stage == Replaced {
		return k.Algorithm == s.Algorithm
	}
	return k.Stage != Introduced && k.Stage != Withdrawn
}

// ForParent returns the KSKs that the parent's DS should name, peers' included.
func (s *State) ForParent() (wanted []Key) {
	own := s.keys(KSK, Offered)
	if len(own) == 0 {
		own = s.keys(KSK, Active)
	}
	for _, k := range own {
		wanted = append(wanted, *k)
	}
	for _, k := range s.Peers {
		if k.Role == KSK && k.Stage == Active {
			wanted = append(wanted, k)
		}
	}
	return wanted
}

// DS returns [State.ForParent] as records.
func (s *State) DS(origin string) (records []*dns.DS, err error) {
	for _, k := range s.ForParent() {
		ds := k.DNSKEY(origin, s.TTL).ToDS(dns.SHA256)
		if ds == nil {
			return nil, fmt.Errorf("DNSSEC key %d is malformed", k.Tag)
		}
		records = append(records, ds)
	}
	return records, nil
}

// requests returns the CDS and CDNSKEY records that say what the parent should hold (RFC 7344).
func (s *State) requests(origin string) (cds, cdnskey []dns.RR, err error) {
	if s.Leaving { // RFC 8078 §4
		none := Key{Public: "AA=="}.DNSKEY(origin, s.TTL)
		return []dns.RR{(&dns.DS{Hdr: none.Hdr, Digest: "00"}).ToCDS()}, []dns.RR{none.ToCDNSKEY()}, nil
	}
	if !s.CDSDue().IsZero() || s.LacksPeersKSK() {
		return nil, nil, nil
	}
	for _, k := range s.ForParent() {
		cdnskey = append(cdnskey, k.DNSKEY(origin, s.TTL).ToCDNSKEY())
	}
	wanted, err := s.DS(origin)
	for _, ds := range wanted {
		cds = append(cds, ds.ToCDS())
	}
	return cds, cdnskey, err
}

// apexEdits returns the edits that publish the state. They leave a ZONEMD to [Zone.Sign].
func (s *State) apexEdits(origin string) (edits []keyspace.Edit, err error) {
	sets := map[uint16][]dns.RR{}
	for _, k := range slices.Concat(s.Keys, s.Peers) {
		if s.Publishes(k) {
			sets[dns.TypeDNSKEY] = append(sets[dns.TypeDNSKEY], k.DNSKEY(origin, s.TTL))
		}
	}
	if sets[dns.TypeCDS], sets[dns.TypeCDNSKEY], err = s.requests(origin); err != nil {
		return nil, err
	}
	if s.Denial.NSEC3 {
		sets[dns.TypeNSEC3PARAM] = []dns.RR{s.Denial.parameters(origin, s.TTL)}
	}
	for _, rrtype := range apexTypes {
		edit := keyspace.Edit{Key: apexOf(origin).key(rrset.ClassData, rrtype), Delete: len(sets[rrtype]) == 0}
		if !edit.Delete {
			entry, err := rrset.Encode(sets[rrtype])
			if err != nil {
				return nil, err
			}
			edit.Value = entry.Value
		}
		edits = append(edits, edit)
	}
	return edits, nil
}
