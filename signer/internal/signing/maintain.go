package signing

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

const (
	// maxMaintainPause is how long work that another signer starts can go unnoticed.
	maxMaintainPause = 10 * time.Minute
	// maxRenewals is how many RRsets one change signs again, so that no other
	// edit waits long behind it.
	maxRenewals = 1000
)

// Maintain does the work of Signer.Maintain.
func (s *Service) Maintain(ctx context.Context, origin string) (next time.Time, err error) {
	next = s.Now().Add(maxMaintainPause)
	t, err := s.Finder.FindZone(ctx, origin)
	if err != nil {
		return next, err
	}
	// Another signer may turn signing off at any step.
	if err := s.maintain(ctx, t); err != nil && !errors.Is(err, ErrUnsigned) {
		return next, err
	}
	state, expiry, err := s.readSigning(ctx, t)
	if err == nil && state != nil && state.Next(expiry).Before(next) {
		next = state.Next(expiry)
	}
	return next, err
}

func (s *Service) maintain(ctx context.Context, t commit.Target) error {
	state, expiry, err := s.readSigning(ctx, t)
	if err != nil || state == nil {
		return err
	}
	switch now := s.Now(); {
	case state.Ended(now):
		return s.endSigning(ctx, t)
	case now.Before(state.Next(expiry)) && state.Key(dnssec.ZSK, dnssec.Replaced) == nil:
		return nil
	}
	err = s.revise(ctx, t, nil, func(r *revision) error {
		r.state.Advance(r.now)
		state = r.state
		return nil
	})
	if err != nil || s.Now().Before(dnssec.RenewalDue(expiry)) && state.Key(dnssec.ZSK, dnssec.Replaced) == nil {
		return err
	}
	return s.renew(ctx, t, false)
}

// Resign does the work of Signer.Resign.
func (s *Service) Resign(ctx context.Context, origin string) error {
	t, err := s.Finder.FindZone(ctx, origin)
	if err != nil {
		return err
	}
	return s.renew(ctx, t, true)
}

func (s *Service) readSigning(ctx context.Context, t commit.Target) (*dnssec.State, time.Time, error) {
	current, err := s.Client.Read(ctx, t.ID, commit.Linearizable, dnssec.NoteSpans()...)
	if err != nil {
		return nil, time.Time{}, err
	}
	state, err := dnssec.ReadState(current.Tree())
	if err != nil || state == nil {
		return nil, time.Time{}, err
	}
	expiry, err := rrset.Expiry(current.Tree(), t.Name, s.Now())
	return state, expiry, err
}

// renew reads a whole zone once to find what is stale. Other edits go on between
// its changes, and can only make signatures that are not.
func (s *Service) renew(ctx context.Context, t commit.Target, all bool) error {
	whole, err := s.Client.Read(ctx, t.ID, commit.Linearizable, dnssec.WholeSpans()...)
	if err != nil {
		return err
	}
	state, err := dnssec.ReadState(whole.Tree())
	if err != nil {
		return err
	} else if state == nil {
		return unsigned(t.Name)
	}
	stale, expiry, err := state.Stale(whole.Tree(), all, s.Now())
	if err != nil {
		return err
	}
	for keys := range slices.Chunk(stale, maxRenewals) {
		if err := s.revise(ctx, t, keys, func(*revision) error { return nil }); err != nil {
			return err
		}
	}
	if replaced := state.Key(dnssec.ZSK, dnssec.Replaced); replaced != nil {
		err := s.revise(ctx, t, nil, func(r *revision) error {
			r.state.Retire(replaced.Tag, r.everywhere)
			return nil
		})
		if err != nil {
			return err
		}
	}
	_, err = s.Committer.Commit(ctx, t, dnssec.NoteSpans(), func(current *keyspace.State) ([]keyspace.Edit, error) {
		if note, err := dnssec.Note(current.Tree()); note == nil {
			return nil, err
		}
		return []keyspace.Edit{rrset.NoteExpiry(expiry)}, nil
	})
	return err
}

// endSigning strips a zone, unless its owner has just thought better of it.
func (s *Service) endSigning(ctx context.Context, t commit.Target) error {
	_, err := s.Committer.Commit(ctx, t, dnssec.WholeSpans(), func(current *keyspace.State) ([]keyspace.Edit, error) {
		if state, err := dnssec.ReadState(current.Tree()); state == nil || !state.Ended(s.Now()) {
			return nil, err
		}
		return stripEdits(t.Name, current.Tree())
	})
	return err
}
