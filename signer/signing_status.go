package signer

import (
	"context"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/signing"
)

// Signing says how a zone stands with DNSSEC.
type Signing struct {
	Origin string
	// Expiry is when signatures begin to expire, and zero for an unsigned zone.
	// For a presigned zone it is that of the SOA's.
	Expiry time.Time
	// Inception is when all signatures are valid. A clock that was ahead leaves it in the future.
	Inception time.Time
	Presigned bool
	DS        []*dns.DS // what the parent should hold now

	// The rest is set only if the owner signs the zone.
	Algorithm Algorithm
	Keys      []DNSSECKey
	Due       time.Time // when [Signer.Maintain] next has work
	Leaving   bool      // see [Signer.RequestUnsigned]
	Ends      time.Time // when signing will end, once that is known
	// CDSDue is when a zone that is newly signed may have a DS, and gets its CDS and CDNSKEY. Then it is zero.
	CDSDue time.Time
	// AwaitsParent says that the next step is [Signer.ConfirmParent].
	AwaitsParent bool
}

// A DNSSECKey is one of a zone's keys.
type DNSSECKey struct {
	Role KeyRole
	Tag  uint16
	// Stage is published, offered (a KSK), active, replaced (a ZSK) or retired.
	Stage string
	Made  time.Time
	Due   time.Time // for its next stage, if that waits for a time
}

// Signing returns how a zone stands with DNSSEC, verified. It needs no key.
func (s *Signer) Signing(ctx context.Context, origin string) (Signing, error) {
	zone, err := s.client.Zone(ctx, origin, commit.Linearizable)
	if err != nil {
		return Signing{}, err
	}
	current, err := s.client.Read(ctx, zone.Keyspace, commit.Linearizable, signing.Spans(zone.Origin)...)
	if err != nil {
		return Signing{}, err
	}
	tree := current.Tree()
	status := Signing{Origin: zone.Origin}
	now := s.finisher.Now()
	validity, err := rrset.ReadValidity(tree, zone.Origin, now)
	if err != nil || validity.Expiry.IsZero() {
		return status, err
	}
	status.Inception = validity.Inception
	status.Expiry = validity.Expiry
	sets, err := draft.Read(tree, zone.Origin)
	if err != nil {
		return Signing{}, err
	}
	status.DS = wantedDS(sets)
	state, err := dnssec.ReadState(tree)
	status.Presigned = state == nil
	if status.Presigned {
		return status, err
	}
	// Until there is a CDS, the DNSKEY records do not say which KSK is meant.
	status.DS = slices.DeleteFunc(status.DS, func(ds *dns.DS) bool { return ds.KeyTag != state.ForParent().Tag })
	status.Algorithm, status.Due = Algorithm(state.Algorithm), state.Next(status.Expiry)
	if validity.Premature(now) || state.HasWaitAhead(now) {
		status.Due = now.UTC()
	}
	status.CDSDue = state.CDSDue()
	status.Leaving, status.Ends = state.Leaving, state.Ends
	status.AwaitsParent = state.Ends.IsZero() && (state.Leaving || state.Key(dnssec.KSK, dnssec.Offered) != nil)
	for _, k := range state.Keys {
		status.Keys = append(status.Keys, DNSSECKey{KeyRole(k.Role), k.Tag, string(k.Stage), k.Made, k.Due})
	}
	return status, nil
}

// wantedDS follows an apex's CDS records, and without any its KSKs.
func wantedDS(apex draft.Sets) (wanted []*dns.DS) {
	for _, rr := range apex[dns.TypeCDS] {
		if cds, ok := rr.(*dns.CDS); ok && cds.Algorithm != 0 {
			cds.Hdr.Rrtype = dns.TypeDS
			wanted = append(wanted, &cds.DS)
		}
	}
	if len(apex[dns.TypeCDS]) > 0 {
		return wanted
	}
	for _, rr := range apex[dns.TypeDNSKEY] {
		if key, ok := rr.(*dns.DNSKEY); ok && key.Flags&(dns.SEP|dns.REVOKE) == dns.SEP {
			if ds := key.ToDS(dns.SHA256); ds != nil {
				wanted = append(wanted, ds)
			}
		}
	}
	return wanted
}
