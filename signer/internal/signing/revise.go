package signing

import (
	"context"
	"fmt"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// A revision is a change to how a zone is signed, and not to its records.
type revision struct {
	state  *dnssec.State
	secret dnssec.Secret
	clocks clocks
	// everywhere is when even a secondary that missed its NOTIFY has the change.
	everywhere time.Time
}

// Spans returns the spans of a zone's apex and its DNSSEC notes.
func Spans(origin string) []keyspace.Span {
	return dnssec.Spans(origin, keyspace.Tree{}, nil)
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
	clocks := s.clocks(ctx)
	spans := Spans(t.Name)
	for _, key := range renew {
		spans = append(spans, keyspace.Key(key))
	}
	_, err := s.Committer.Commit(ctx, t, spans, func(current *keyspace.State) ([]keyspace.Edit, error) {
		tree := current.Tree()
		state, err := dnssec.ReadState(tree)
		if err != nil {
			return nil, err
		} else if state == nil {
			return nil, unsigned(t.Name)
		}
		soa, old, err := zoneedit.NextSOA(t.Name, tree, 1)
		if err != nil {
			return nil, err
		}
		secret, err := t.SecretAfter(current.Head())
		if err != nil {
			return nil, err
		}
		if err := t.Reseal(state, secret); err != nil {
			return nil, err
		}
		if err := change(&revision{state, secret, clocks, clocks.latest().Add(old.Propagation())}); err != nil {
			return nil, fmt.Errorf("zone %s: %w", t.Name, err)
		}
		zone, err := dnssec.Open(t.Name, state, secret)
		if err != nil {
			return nil, err
		}
		if note, err := dnssec.Note(tree); err != nil || zone.Is(note) && len(renew) == 0 {
			return nil, err
		}
		return zone.ValidFrom(clocks.root).Sign(tree, []keyspace.Edit{soa}, renew, clocks.own)
	})
	return err
}
