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

// RollKey does the work of Signer.RollKey.
func (s *Service) RollKey(ctx context.Context, origin string, role dnssec.Role) error {
	if role != dnssec.KSK && role != dnssec.ZSK {
		return fmt.Errorf("%q is not a key's role: choose %s or %s", role, dnssec.KSK, dnssec.ZSK)
	}
	return s.reviseZone(ctx, origin, func(r *revision) error {
		return r.state.Roll(role, r.secret, r.clocks.latest(), r.everywhere)
	})
}

// ConfirmParent does the work of Signer.ConfirmParent.
func (s *Service) ConfirmParent(ctx context.Context, origin string, ttl time.Duration) error {
	return s.reviseZone(ctx, origin, func(r *revision) error {
		r.state.Advance(r.clocks.earliest())
		now := r.clocks.latest()
		return r.state.Confirm(now, now.Add(max(ttl, 0)))
	})
}

// RequestUnsigned does the work of Signer.RequestUnsigned.
func (s *Service) RequestUnsigned(ctx context.Context, origin string, requested bool) error {
	return s.reviseZone(ctx, origin, func(r *revision) error {
		r.state.Leaving = requested
		if !requested {
			r.state.Confirmed = time.Time{}
			r.state.Ends = time.Time{}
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
