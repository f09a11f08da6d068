package signer

import (
	"context"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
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

	// Standby says that a presigned zone has keys here, which will sign it from Due. See [ZoneSigning.AddPeer].
	Standby bool

	// The rest is set only if the owner signs the zone, or has keys on standby.
	Algorithm Algorithm
	Keys      []DNSSECKey
	DNSKEY    []*dns.DNSKEY // those of Keys that other providers must publish too
	Peers     []DNSSECKey   // other providers' keys that are published here
	Due       time.Time     // when [Signer.Maintain] next has work
	Leaving   bool          // see [Signer.RequestUnsigned]
	Ends      time.Time     // when signing will end, once that is known
	// CDSDue is when a zone that is newly signed may have a DS, and gets its CDS and CDNSKEY. Then it is zero.
	CDSDue time.Time
	// AwaitsParent says that the next step is [Signer.ConfirmParent], once the parent has DS.
	// With AwaitsPeers it is that too, once other providers publish DNSKEY.
	AwaitsParent, AwaitsPeers bool
	// PartialDS says that DS may lack a peer's record, as none of its KSKs is known.
	PartialDS bool

	// These are as in [SigningOptions].
	NSEC3, OptOut, ZONEMD bool
	ZSKLifetime           time.Duration
}

// A DNSSECKey is one of a zone's keys.
type DNSSECKey struct {
	Role KeyRole
	Tag  uint16
	// Stage is introduced, published, offered, active, withdrawn, replaced, departing or retired.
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
	if err != nil {
		return Signing{}, err
	}
	if state == nil {
		status.Presigned = true
		return status, status.describeStandby(tree)
	}
	status.Due = state.Next(status.Expiry)
	if validity.Premature(now) || state.HasWaitAhead(now) || state.AwaitsSigning() {
		status.Due = now.UTC()
	}
	return status, status.describe(state)
}

func (s *Signing) describeStandby(tree keyspace.Tree) error {
	standby, err := dnssec.ReadStandby(tree)
	if standby == nil {
		return err
	}
	err = s.describe(standby.State)
	s.Standby = true
	s.Due = standby.Starts
	s.AwaitsParent = standby.Starts.IsZero()
	s.AwaitsPeers = s.AwaitsParent
	return err
}

func (s *Signing) describe(state *dnssec.State) (err error) {
	s.Algorithm = Algorithm(state.Algorithm)
	s.CDSDue = state.CDSDue()
	s.Leaving = state.Leaving
	s.Ends = state.Ends
	s.AwaitsParent = state.AwaitsParent()
	s.AwaitsPeers = state.AwaitsPeers()
	s.PartialDS = state.LacksPeersKSK()
	s.NSEC3 = state.Denial.NSEC3
	s.OptOut = state.Denial.OptOut
	s.ZONEMD = state.ZONEMD
	s.ZSKLifetime = state.ZSKLifetime
	s.Keys = convertAll(state.Listed(), publicKey)
	s.Peers = convertAll(state.Peers, publicKey)
	for _, k := range state.Keys {
		listed := func(record *dns.DNSKEY) bool { return record.PublicKey == k.Public }
		if state.Publishes(k) && !slices.ContainsFunc(s.DNSKEY, listed) {
			s.DNSKEY = append(s.DNSKEY, k.DNSKEY(s.Origin, state.TTL))
		}
	}
	if !state.Leaving {
		s.DS, err = state.DS(s.Origin)
	}
	return err
}

func publicKey(k dnssec.Key) DNSSECKey {
	return DNSSECKey{KeyRole(k.Role), k.Tag, string(k.Stage), k.Made, k.Due}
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
