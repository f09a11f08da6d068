package signer

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/signer/internal/draft"
)

// maxCatchUp is how many changes of others a writer replays. Further behind, it
// reads the zone again.
const maxCatchUp = 256

// A writer makes the daemon's changes to one zone. It keeps the whole zone, so
// that a change needs no read.
//
// The state may be stale at any time. A change proves that it was not, being a
// compare-and-swap; verdicts that come without a change need a read to prove it.
type writer struct {
	signer *Signer
	origin string
	log    *slog.Logger

	target     target
	key        *keyspace.SigningKey // nil until needed; deriving it costs more than a change
	state      *keyspace.State      // nil until loaded
	sound      bool                 // nothing has failed since then
	everywhere bool                 // the state is known to be on every edge
}

// An unfinished error means that the judges' edits cannot be made a change.
type unfinished struct{ error }

func (e unfinished) Unwrap() error { return e.error }

// answer answers a batch of requests, by one change if it can.
func (w *writer) answer(ctx context.Context, batch []*request) {
	err := w.commit(ctx, batch)
	if errors.As(err, new(unfinished)) && len(batch) > 1 {
		// Whichever is to blame must fail alone.
		w.answer(ctx, batch[:len(batch)/2])
		w.answer(ctx, batch[len(batch)/2:])
		return
	}
	for _, r := range batch {
		r.done <- cmp.Or(err, r.verdict)
	}
}

func (w *writer) commit(ctx context.Context, batch []*request) error {
	current := false // the state was read after the batch arrived
	if !w.sound {
		// A first read can be long, and must not hold up the signer's other edits.
		if err := w.load(ctx); err != nil {
			return err
		}
		w.sound, current = true, true
	}
	_, err := w.signer.retry(ctx, w.target, func() (Result, error) {
		if !w.sound {
			if err := w.load(ctx); err != nil {
				return Result{}, err
			}
			current = true
		}
		err := w.attempt(ctx, batch, current)
		w.sound = err == nil || errors.As(err, new(unfinished))
		return Result{}, err
	})
	return err
}

func (w *writer) attempt(ctx context.Context, batch []*request, current bool) error {
	d := draft.New(w.origin, w.state.Tree())
	for _, r := range batch {
		r.verdict = r.judge(d)
	}
	var refusal error
	if edits := d.Edits(); len(edits) > 0 {
		finished, err := w.signer.finish(w.target, zoneEdit{origin: w.origin, tree: w.state.Tree(), edits: edits})
		if err != nil {
			refusal = unfinished{err}
		} else if len(finished.edits) > 0 {
			return w.submit(ctx, finished)
		}
	}
	if !current {
		now, err := w.signer.client.Read(ctx, w.state.ID(), linearizable)
		if err != nil {
			return err
		} else if now.History() != w.state.History() {
			return keyspace.ErrConflict
		}
	}
	// What an update found already done may still be on its way to some edge.
	if !w.everywhere {
		if err := w.signer.client.Settle(ctx, w.state.ID()); err != nil {
			return err
		}
		w.everywhere = true
	}
	return refusal
}

func (w *writer) submit(ctx context.Context, finished finishedEdit) error {
	if w.key == nil {
		key, err := w.target.keyAfter(w.state.Head())
		if err != nil {
			return err
		}
		w.key = &key
	}
	change, err := w.signer.draft(ctx, w.target, *w.key, w.state, finished.edits)
	if err != nil {
		return err
	}
	next, err := w.signer.submitAll(ctx, change)
	switch {
	case errors.Is(err, overlay.ErrApplied):
		// A rival signed the very same change, and only one can have met its prerequisites.
		return keyspace.ErrConflict
	case errors.Is(err, keyspace.ErrRetired), errors.Is(err, keyspace.ErrNotAdmitted):
		// Loading again finds the new key, or that the zone is gone.
		if stale := w.state; w.load(ctx) != nil || w.state.History() != stale.History() {
			return keyspace.ErrConflict
		}
		return err
	case err != nil:
		return err
	}
	w.state, w.everywhere = next[0], true
	for _, warning := range finished.warnings {
		w.log.Warn(warning)
	}
	return nil
}

// load finds the zone and its key, and brings the state up to date.
func (w *writer) load(ctx context.Context) error {
	t, err := w.signer.find(ctx, w.origin)
	if err != nil {
		if errors.Is(err, client.ErrNoZone) {
			w.state = nil
		}
		return err
	}
	state := w.replay(ctx, t.key.id)
	if state == nil {
		if state, err = w.signer.client.Read(ctx, t.key.id, linearizable, keyspace.Span{}); err != nil {
			return err
		}
	}
	w.target, w.key, w.state, w.everywhere = t, nil, state, false
	return nil
}

// replay returns the current state by way of the proxy's log, or nil if the log
// does not lead there. A read will meet any fault that was not the log's.
func (w *writer) replay(ctx context.Context, id keyspace.ID) *keyspace.State {
	if w.state == nil || w.state.ID() != id {
		return nil
	}
	state := w.state
	history, err := w.signer.client.History(ctx, id, client.HistoryOptions{Level: linearizable, After: state.Version(), Last: maxCatchUp})
	if err != nil || history.Base.History() != state.History() {
		return nil
	}
	for _, r := range slices.Backward(history.Revisions) {
		if state, err = state.Apply(r.Change); err != nil {
			return nil
		}
	}
	return state
}
