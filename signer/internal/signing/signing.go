// Package signing is the way in for changes to how a zone is signed: turning DNSSEC
// on and off, rolling keys, and renewing signatures.
package signing

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// ErrUnsigned means that a zone's owner does not sign it with DNSSEC.
var ErrUnsigned = errors.New("DNSSEC signing is off")

// A Service manages the DNSSEC signing of zones.
type Service struct {
	Client    *client.Client
	Finder    *directory.Finder
	Committer *commit.Committer
	Finisher  *zoneedit.Finisher
	Now       func() time.Time
}

// StartSigning does the work of Signer.StartSigning.
func (s *Service) StartSigning(ctx context.Context, origin string, a zoneedit.Algorithm) (report.Result, error) {
	t, err := s.Finder.FindZone(ctx, origin)
	if err != nil {
		return report.Result{}, err
	}
	return s.Start(ctx, t, a)
}

// Start turns signing on for a zone that has been found.
func (s *Service) Start(ctx context.Context, t commit.Target, a zoneedit.Algorithm) (report.Result, error) {
	return s.Finisher.Commit(ctx, s.Committer, t, Spans(t.Name), func(keyspace.Tree) (zoneedit.Edit, error) {
		return zoneedit.Edit{Start: &a}, nil
	})
}

// Configure changes a zone's settings. If start is set, a zone that is not signed here then is.
func (s *Service) Configure(
	ctx context.Context, origin string, start *zoneedit.Algorithm, change func(*dnssec.Settings),
) (result report.Result, err error) {
	t, err := s.Finder.FindZone(ctx, origin)
	if err != nil {
		return result, err
	}
	if start != nil {
		result, err = s.Finisher.Commit(ctx, s.Committer, t, Spans(t.Name), func(keyspace.Tree) (zoneedit.Edit, error) {
			z := zoneedit.Edit{Start: start}
			change(&z.Settings)
			return z, z.Settings.Check(t.Name)
		})
		if err != nil || result.StartsSigning {
			return result, err
		}
	}
	return result, s.revise(ctx, t, nil, func(r *revision) error {
		change(&r.state.Settings)
		return r.state.Check(t.Name)
	})
}

// RollKey does the work of Signer.RollKey.
func (s *Service) RollKey(ctx context.Context, origin string, role dnssec.Role) error {
	if role != dnssec.KSK && role != dnssec.ZSK && role != dnssec.CSK {
		return fmt.Errorf("%q is not a key's role: choose %s, %s or %s", role, dnssec.KSK, dnssec.ZSK, dnssec.CSK)
	}
	return s.reviseZone(ctx, origin, func(r *revision) error { return r.state.Roll(role, r.Step) })
}

// RollAlgorithm starts an algorithm rollover, and takes its first step, which signs all the zone again.
func (s *Service) RollAlgorithm(ctx context.Context, origin string, a zoneedit.Algorithm) error {
	t, err := s.Finder.FindZone(ctx, origin)
	if err != nil {
		return err
	}
	err = s.revise(ctx, t, nil, func(r *revision) error { return r.state.RollAlgorithm(uint8(a), r.Step) })
	if err != nil {
		return err
	}
	if err := s.renew(ctx, t, dnssec.Renewal{}); err != nil {
		return fmt.Errorf("the rollover has begun, and `loko dnssec resign` or `loko signer` goes on with it: %w", err)
	}
	return nil
}

// RollCompromised starts to replace all the keys of a zone, which need not be served yet.
func (s *Service) RollCompromised(ctx context.Context, t commit.Target) error {
	return s.revise(ctx, t, nil, func(r *revision) error { return r.state.RollCompromised(r.Step) })
}

// ConfirmParent does the work of Signer.ConfirmParent.
func (s *Service) ConfirmParent(ctx context.Context, origin string, ttl time.Duration) error {
	t, err := s.Finder.FindZone(ctx, origin)
	if err != nil {
		return err
	}
	ttl = max(ttl, 0)
	err = s.revise(ctx, t, nil, func(r *revision) error {
		return errors.Join(r.state.Advance(r.Step), r.state.Confirm(r.Step, ttl))
	})
	if errors.Is(err, ErrUnsigned) {
		return s.confirmStandby(ctx, t, ttl)
	}
	return err
}

// RequestUnsigned does the work of Signer.RequestUnsigned.
func (s *Service) RequestUnsigned(ctx context.Context, origin string, requested bool) error {
	return s.reviseZone(ctx, origin, func(r *revision) error {
		r.state.Leaving = requested
		if !requested {
			r.state.Stay()
		}
		return nil
	})
}

// StopSigning does the work of Signer.StopSigning.
func (s *Service) StopSigning(ctx context.Context, origin string) (report.Result, error) {
	t, err := s.Finder.FindZone(ctx, origin)
	if err != nil {
		return report.Result{}, err
	}
	return s.Committer.Commit(ctx, t, dnssec.WholeSpans(), func(state *keyspace.State) ([]keyspace.Edit, error) {
		return stripEdits(t.Name, state.Tree())
	})
}

func stripEdits(origin string, tree keyspace.Tree) ([]keyspace.Edit, error) {
	soa, old, err := zoneedit.NextSOA(origin, tree, 1)
	if err != nil || !old.Signed {
		return nil, err
	}
	edits, err := dnssec.Strip(origin, tree)
	if at, ok := dnssec.FindEdit(edits, soa.Key); ok {
		edits[at] = soa
	}
	return edits, err
}

func unsigned(origin string) error { return fmt.Errorf("%w for %s", ErrUnsigned, origin) }
