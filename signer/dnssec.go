package signer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// ErrUnsigned means that a zone's owner does not sign it with DNSSEC.
var ErrUnsigned = errors.New("DNSSEC signing is off")

// An Algorithm is a DNSSEC algorithm, by its number.
type Algorithm uint8

// The algorithms that a zone can be signed with.
const (
	// DefaultAlgorithm is the one that a zone has, or else ECDSAP256.
	DefaultAlgorithm Algorithm = 0
	ECDSAP256                  = Algorithm(dns.ECDSAP256SHA256)
	Ed25519                    = Algorithm(dns.ED25519)
)

// String returns the algorithm's mnemonic.
func (a Algorithm) String() string {
	if name, ok := dns.AlgorithmToString[uint8(a)]; ok {
		return name
	}
	return fmt.Sprint("algorithm ", uint8(a))
}

// A KeyRole says what a DNSSEC key signs.
type KeyRole string

// A KSK signs the zone's keys, and is what the parent's DS names. A ZSK signs the rest.
const (
	KSK = KeyRole(dnssec.KSK)
	ZSK = KeyRole(dnssec.ZSK)
)

// WithDNSSEC returns a file whose applying also turns signing on, in place of
// any signatures that it brings. Once on, signing stays on without this.
func (f *ZoneFile) WithDNSSEC(a Algorithm) *ZoneFile {
	signed := *f
	signed.start = &a
	return &signed
}

// StartSigning turns DNSSEC signing on for a zone as it stands.
func (s *Signer) StartSigning(ctx context.Context, origin string, a Algorithm) (Result, error) {
	t, err := s.findZone(ctx, origin)
	if err != nil {
		return Result{}, err
	}
	return s.startSigning(ctx, t, a)
}

func (s *Signer) startSigning(ctx context.Context, t target, a Algorithm) (Result, error) {
	spans, err := signingSpans(t.name)
	if err != nil {
		return Result{}, err
	}
	var finished finishedEdit
	result, err := s.commit(ctx, t, spans, func(state *keyspace.State) (_ []keyspace.Edit, err error) {
		finished, err = s.finish(t, zoneEdit{origin: t.name, tree: state.Tree(), start: &a, head: state.Head()})
		return finished.edits, err
	})
	if err != nil {
		return Result{}, err
	}
	return finished.describe(result), nil
}

// RollKey starts to replace a key. [Signer.Maintain] takes the later steps, of
// which a KSK's wait for [Signer.ConfirmParent].
func (s *Signer) RollKey(ctx context.Context, origin string, role KeyRole) error {
	if role != KSK && role != ZSK {
		return fmt.Errorf("%q is not a key's role: choose %s or %s", role, KSK, ZSK)
	}
	return s.reviseZone(ctx, origin, func(r *revision) error {
		return r.state.Roll(dnssec.Role(role), r.secret, r.now, r.everywhere)
	})
}

// ConfirmParent takes the caller's word that every server of the parent zone now
// has the DS records that [Signer.Signing] gives, in place of others with a TTL.
func (s *Signer) ConfirmParent(ctx context.Context, origin string, ttl time.Duration) error {
	return s.reviseZone(ctx, origin, func(r *revision) error {
		r.state.Advance(r.now)
		return r.state.Confirm(r.now.Add(max(ttl, 0)))
	})
}

// RequestUnsigned asks the parent to remove the zone's DS (RFC 8078 §4), or takes
// that back. Signing ends after [Signer.ConfirmParent] and the DS record's TTL.
func (s *Signer) RequestUnsigned(ctx context.Context, origin string, requested bool) error {
	return s.reviseZone(ctx, origin, func(r *revision) error {
		if r.state.Leaving = requested; !requested {
			r.state.Ends = time.Time{}
		}
		return nil
	})
}

// StopSigning removes a zone's keys and signatures at once, whoever made them.
// Validating resolvers reject the zone for as long as they know of a DS for it.
func (s *Signer) StopSigning(ctx context.Context, origin string) (Result, error) {
	t, err := s.findZone(ctx, origin)
	if err != nil {
		return Result{}, err
	}
	return s.commit(ctx, t, dnssec.WholeSpans(), func(state *keyspace.State) ([]keyspace.Edit, error) {
		return stripEdits(t.name, state.Tree())
	})
}

func stripEdits(origin string, tree keyspace.Tree) ([]keyspace.Edit, error) {
	soa, old, err := nextSOA(origin, tree, 1)
	if err != nil || !old.signed {
		return nil, err
	}
	edits, err := dnssec.Strip(origin, tree)
	if at, ok := findEdit(edits, soa.Key); ok {
		edits[at] = soa
	}
	return edits, err
}

func (s *Signer) findZone(ctx context.Context, origin string) (target, error) {
	if origin == "" {
		return target{}, errors.New("name a zone, such as example.com")
	}
	return s.find(ctx, absolute(origin))
}

func unsigned(origin string) error { return fmt.Errorf("%w for %s", ErrUnsigned, origin) }
