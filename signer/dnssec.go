package signer

import (
	"context"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/signing"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// ErrUnsigned means that a zone's owner does not sign it with DNSSEC.
var ErrUnsigned = signing.ErrUnsigned

// An Algorithm is a DNSSEC algorithm, by its number.
type Algorithm uint8

// The algorithms that a zone can be signed with.
const (
	// DefaultAlgorithm is the one that a zone has, or else ECDSAP256.
	DefaultAlgorithm Algorithm = 0
	ECDSAP256                  = Algorithm(dns.ECDSAP256SHA256)
	ECDSAP384                  = Algorithm(dns.ECDSAP384SHA384)
	Ed25519                    = Algorithm(dns.ED25519)
	RSASHA256                  = Algorithm(dns.RSASHA256)
	RSASHA512                  = Algorithm(dns.RSASHA512)
)

// String returns the algorithm's mnemonic.
func (a Algorithm) String() string {
	return zoneedit.Algorithm(a).String()
}

// A KeyRole says what a DNSSEC key signs.
type KeyRole string

// A KSK signs the zone's keys, and is what the parent's DS names. A ZSK signs the rest, and a CSK all.
const (
	KSK = KeyRole(dnssec.KSK)
	ZSK = KeyRole(dnssec.ZSK)
	CSK = KeyRole(dnssec.CSK)
)

// StartSigning turns DNSSEC signing on for a zone as it stands. A presigned zone
// loses its keys; [ZoneSigning.Import] keeps them.
func (s *Signer) StartSigning(ctx context.Context, origin string, a Algorithm) (Result, error) {
	return public(s.signing.StartSigning(ctx, origin, zoneedit.Algorithm(a)))
}

// RollKey starts to replace a key. [Signer.Maintain] takes the later steps, of
// which a KSK's wait for [Signer.ConfirmParent].
func (s *Signer) RollKey(ctx context.Context, origin string, role KeyRole) error {
	return s.signing.RollKey(ctx, origin, dnssec.Role(role))
}

// ConfirmParent takes the caller's word that every server of the parent zone now
// has the DS records that [Signer.Signing] gives, in place of others with a TTL,
// and that any other provider publishes its keys.
func (s *Signer) ConfirmParent(ctx context.Context, origin string, ttl time.Duration) error {
	return s.signing.ConfirmParent(ctx, origin, ttl)
}

// RequestUnsigned asks the parent to remove the zone's DS (RFC 8078 §4), or takes
// that back. Signing ends after [Signer.ConfirmParent] and the DS record's TTL.
func (s *Signer) RequestUnsigned(ctx context.Context, origin string, requested bool) error {
	return s.signing.RequestUnsigned(ctx, origin, requested)
}

// StopSigning removes a zone's keys and signatures at once, whoever made them.
// Validating resolvers reject the zone for as long as they know of a DS for it.
func (s *Signer) StopSigning(ctx context.Context, origin string) (Result, error) {
	return public(s.signing.StopSigning(ctx, origin))
}

// Maintain renews a zone's DNSSEC signatures that expire soon or are not valid yet,
// and takes the rollover steps that are due. It returns when to call it again, even
// with an error, and leaves an unsigned or presigned zone alone. With nothing due it
// reads only the SOA and three notes.
func (s *Signer) Maintain(ctx context.Context, origin string) (next time.Time, err error) {
	return s.signing.Maintain(ctx, origin)
}

// Resign makes all of a zone's signatures anew, in changes of bounded size.
func (s *Signer) Resign(ctx context.Context, origin string) error {
	return s.signing.Resign(ctx, origin)
}
