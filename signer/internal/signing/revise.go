package signing

import (
	"context"
	"errors"
	"fmt"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// A revision is a change to how a zone is signed, and not to its records.
type revision struct {
	dnssec.Step
	target commit.Target
	tree   keyspace.Tree
	soa    keyspace.Edit // with the next serial
	clocks clocks
	// state is nil unless the zone is signed here.
	state         *dnssec.State
	hasSignatures bool
}

// Spans returns the spans of a zone's apex and its DNSSEC notes.
func Spans(origin string) []keyspace.Span {
	return dnssec.Spans(origin, keyspace.Tree{}, nil)
}

func newRevision(t commit.Target, current *keyspace.State, c clocks) (*revision, error) {
	r := &revision{target: t, tree: current.Tree(), clocks: c}
	soa, old, err := zoneedit.NextSOA(t.Name, r.tree, 1)
	if err != nil {
		return nil, err
	}
	secret, err := t.SecretAfter(current.Head())
	if err != nil {
		return nil, err
	}
	r.soa = soa
	r.hasSignatures = old.Signed
	r.Step = dnssec.Step{
		Secret: secret, Now: c.latest(), Earliest: c.earliest(), Everywhere: c.latest().Add(old.Propagation()),
	}
	if r.state, err = dnssec.ReadState(r.tree); r.state == nil {
		return r, err
	}
	return r, t.Reseal(r.state, secret)
}

func (r *revision) notSignedHere() error {
	if r.hasSignatures {
		return fmt.Errorf("%w here for %s, as %w", ErrUnsigned, r.target.Name, zoneedit.ErrPresigned)
	}
	return unsigned(r.target.Name)
}

// sign returns the edits that put a state in force, and sign the entries with the keys in renew again.
func (r *revision) sign(state *dnssec.State, renew [][]byte) ([]keyspace.Edit, error) {
	zone, err := dnssec.Open(r.target.Name, state, r.Secret)
	if err != nil {
		return nil, err
	}
	if note, err := dnssec.Note(r.tree); err != nil || zone.Is(note) && len(renew) == 0 {
		return nil, err
	}
	edits, err := zone.ValidFrom(r.clocks.root).Sign(r.tree, []keyspace.Edit{r.soa}, renew, r.clocks.own)
	if errors.Is(err, keyspace.ErrPruned) {
		return nil, &commit.ReadMoreError{Cause: err, Spans: state.RevisionSpans(r.target.Name, r.tree)}
	}
	return edits, err
}

// commit makes the edits that a revision comes to. After a conflict it calls change again.
func (s *Service) commit(
	ctx context.Context, t commit.Target, spans []keyspace.Span, change func(*revision) ([]keyspace.Edit, error),
) (report.Result, error) {
	clocks := s.clocks(ctx)
	return s.Committer.Commit(ctx, t, spans, func(current *keyspace.State) ([]keyspace.Edit, error) {
		r, err := newRevision(t, current, clocks)
		if err != nil {
			return nil, err
		}
		edits, err := change(r)
		if err != nil && !errors.Is(err, ErrUnsigned) {
			return nil, fmt.Errorf("zone %s: %w", t.Name, err)
		}
		return edits, err
	})
}

func (s *Service) reviseZone(ctx context.Context, origin string, change func(*revision) error) error {
	t, err := s.Finder.FindZone(ctx, origin)
	if err != nil {
		return err
	}
	return s.revise(ctx, t, nil, change)
}

// revise commits a change to a signed zone's state, and signs the entries with
// the keys in renew again.
func (s *Service) revise(ctx context.Context, t commit.Target, renew [][]byte, change func(*revision) error) error {
	spans := dnssec.WholeSpans()
	if len(renew) <= maxRenewals {
		spans = Spans(t.Name)
		for _, key := range renew {
			spans = append(spans, keyspace.Key(key))
		}
	}
	_, err := s.commit(ctx, t, spans, func(r *revision) ([]keyspace.Edit, error) {
		if r.state == nil {
			return nil, r.notSignedHere()
		}
		if err := change(r); err != nil {
			return nil, err
		}
		return r.sign(r.state, renew)
	})
	return err
}
