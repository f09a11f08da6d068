package signer

import (
	"context"
	"time"

	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/signing"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// ZoneSigning changes how one zone is signed, and moves it here from other signers.
type ZoneSigning struct {
	service *signing.Service
	origin  string
}

// ZoneSigning returns the means to change a zone's signing.
func (s *Signer) ZoneSigning(origin string) ZoneSigning { return ZoneSigning{s.signing, origin} }

// SigningOptions are changes to a zone's settings. A field that is nil changes nothing.
type SigningOptions struct {
	// NSEC3, if true, denies with NSEC3 and the parameters of RFC 9276. If false, it denies with NSEC.
	NSEC3 *bool
	// OptOut leaves unsigned delegations out of the chain. If true, it implies NSEC3.
	OptOut *bool
	// ZONEMD adds a digest (RFC 8976), for which each change reads all the zone.
	ZONEMD *bool
	// ZSKLifetime is the age at which [Signer.Maintain] replaces a ZSK, or zero for never.
	ZSKLifetime *time.Duration
}

func (o SigningOptions) apply(s *dnssec.Settings) {
	if o.NSEC3 != nil {
		s.Denial = dnssec.Denial{NSEC3: *o.NSEC3, OptOut: *o.NSEC3 && s.Denial.OptOut}
	}
	if o.OptOut != nil {
		s.Denial.OptOut = *o.OptOut
		s.Denial.NSEC3 = s.Denial.NSEC3 || *o.OptOut
	}
	if o.ZONEMD != nil {
		s.ZONEMD = *o.ZONEMD
	}
	if o.ZSKLifetime != nil {
		s.ZSKLifetime = *o.ZSKLifetime
	}
}

// Start is [Signer.StartSigning] with options, which also change a zone that is signed here already.
func (z ZoneSigning) Start(ctx context.Context, a Algorithm, o SigningOptions) (Result, error) {
	return public(z.service.Configure(ctx, z.origin, new(zoneedit.Algorithm(a)), o.apply))
}

// Set changes the settings of a zone that is signed here, in one change.
func (z ZoneSigning) Set(ctx context.Context, o SigningOptions) error {
	_, err := z.service.Configure(ctx, z.origin, nil, o.apply)
	return err
}

// RollAlgorithm starts to replace all keys with ones of another algorithm. The later
// steps are as for [Signer.RollKey].
func (z ZoneSigning) RollAlgorithm(ctx context.Context, a Algorithm) error {
	return z.service.RollAlgorithm(ctx, z.origin, zoneedit.Algorithm(a))
}

// Import takes over a presigned or followed zone with its own keys, from the files of BIND, Knot or
// PowerDNS. The parent's DS stays right, and the zone no longer takes its primary's changes.
func (z ZoneSigning) Import(ctx context.Context, paths ...string) (Result, error) {
	return public(z.service.Import(ctx, z.origin, paths))
}

// AddPeer publishes the DNSKEY records in files, with which another provider signs the zone too
// (RFC 8901, model 2). An unsigned zone is then signed. A presigned one needs no file, and gets
// keys that stand by until [Signer.ConfirmParent].
func (z ZoneSigning) AddPeer(ctx context.Context, paths ...string) error {
	return z.service.AddPeers(ctx, z.origin, paths)
}

// RemovePeer starts to take out the peers' keys with some tags, or with none all of them.
// CDS then leaves them out, so no resolver may still ask that provider. For a presigned zone it drops
// the keys on standby.
func (z ZoneSigning) RemovePeer(ctx context.Context, tags ...uint16) error {
	return z.service.RemovePeers(ctx, z.origin, tags)
}
