package signer

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// An editor returns the edits to make to a state, all within the spans that
// were read. It runs again after each conflict.
type editor func(*keyspace.State) ([]keyspace.Edit, error)

var linearizable = keyspace.Level{Kind: keyspace.Linearizable}

// commit makes one change, unless there is nothing to change.
func (s *Signer) commit(ctx context.Context, t target, spans []keyspace.Span, edit editor) (Result, error) {
	unwritten := t.unwritten
	return s.retry(ctx, t, rereading(&spans, func() (_ Result, err error) {
		state := keyspace.Empty(t.key.id)
		if !unwritten {
			if state, err = s.client.Read(ctx, t.key.id, t.level, spans...); err != nil {
				return Result{}, err
			}
		}
		unwritten = false
		return s.attempt(ctx, t, state, edit)
	}))
}

// retry repeats an attempt to change a keyspace until it meets no conflict.
func (s *Signer) retry(ctx context.Context, t target, attempt func() (Result, error)) (Result, error) {
	// Edits by one signer take turns, as they would only conflict.
	stored, _ := s.turns.LoadOrStore(t.key.id, make(chan struct{}, 1))
	turn := stored.(chan struct{})
	select {
	case turn <- struct{}{}:
		defer func() { <-turn }()
	case <-ctx.Done():
		return Result{}, ctx.Err()
	}
	var result Result
	err := persist(ctx, t.name, func() (err error) {
		result, err = attempt()
		return err
	})
	return result, err
}

// persist repeats an attempt until it meets no conflict.
func persist(ctx context.Context, name string, attempt func() error) error {
	began := time.Now()
	for conflicts := 0; ; conflicts++ {
		attempted := time.Now()
		err := attempt()
		if !errors.Is(err, keyspace.ErrConflict) {
			return err
		}
		if time.Since(began) > maxConflictTime {
			return fmt.Errorf("others kept changing %s for %v, and nothing was applied: try again: %w", name, maxConflictTime, err)
		}
		// Rivals must spread out by the time that an attempt takes.
		window := min((time.Since(attempted)+time.Millisecond)<<min(conflicts, 8), maxBackoff)
		select {
		case <-time.After(rand.N(window)):
		case <-ctx.Done():
			return fmt.Errorf("others kept changing %s, and nothing was applied: %w", name, ctx.Err())
		}
	}
}

func (s *Signer) attempt(ctx context.Context, t target, state *keyspace.State, edit editor) (Result, error) {
	key, err := t.keyAfter(state.Head())
	if err != nil {
		return Result{}, err
	}
	edits, err := edit(state)
	if err != nil {
		return Result{}, err
	}
	if edits, err = effective(state.Tree(), edits); err != nil {
		return Result{}, err
	}
	if len(edits) > 0 {
		return s.submit(ctx, t, key, state, edits)
	}
	if t.admission > 0 {
		if err := s.awaitAfter(ctx); err != nil {
			return Result{}, err
		}
	}
	// Whoever made this change before may still be waiting for some edge.
	if state.Version() > 0 {
		if err := s.client.Settle(ctx, state.ID()); err != nil {
			return Result{}, fmt.Errorf("%s needs no change, but not every proxy is known to have version %d: %w", t.name, state.Version(), err)
		}
	}
	return Result{Name: t.name, Keyspace: state.ID(), Version: state.Version()}, nil
}

func (s *Signer) submit(ctx context.Context, t target, key keyspace.SigningKey, state *keyspace.State, edits []keyspace.Edit) (Result, error) {
	draft, err := s.draft(ctx, t, key, state, edits)
	if err == nil {
		_, err = s.submitAll(ctx, draft)
	}
	// A rival that signed the very same change has done this edit's work.
	if err != nil && !errors.Is(err, overlay.ErrApplied) {
		return Result{}, err
	}
	return Result{Name: t.name, Keyspace: state.ID(), Version: state.Version() + 1, Changed: true}, nil
}

// effective returns the edits that change something. Their keys must differ.
func effective(tree keyspace.Tree, edits []keyspace.Edit) ([]keyspace.Edit, error) {
	var kept []keyspace.Edit // nil until an edit is dropped, to spare a large copy
	for i, e := range edits {
		old, ok, err := tree.Get(e.Key)
		if err != nil {
			return nil, err
		}
		idle := e.Delete && !ok || !e.Delete && ok && string(old) == string(e.Value)
		if idle && kept == nil {
			kept = edits[:i:i]
		} else if !idle && kept != nil {
			kept = append(kept, e)
		}
	}
	if kept == nil {
		return edits, nil
	}
	return kept, nil
}

// always is the editor that makes the same edits to any state.
func always(edits ...keyspace.Edit) editor {
	return func(*keyspace.State) ([]keyspace.Edit, error) { return edits, nil }
}

func spansOf(edits ...keyspace.Edit) []keyspace.Span {
	spans := make([]keyspace.Span, len(edits))
	for i, e := range edits {
		spans[i] = keyspace.Key(e.Key)
	}
	return spans
}
