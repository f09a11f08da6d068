package daemon

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/once"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/mirror"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// A writer makes the daemon's changes to one zone. It keeps the whole zone, so
// that a change needs no read.
//
// The state may be stale at any time. A change proves that it was not, being a
// compare-and-swap; outcomes that come without a change need a read to prove it.
type writer struct {
	parts  Parts
	zones  *mirror.Set
	origin string
	view   view.Name
	log    *slog.Logger
	// hasReplyWithin reports whether some key sets reply-within. Then no change may hold up the next for a dead edge.
	hasReplyWithin func() bool

	target  commit.Target
	key     *keyspace.SigningKey // nil until needed; deriving it costs more than a change
	state   *keyspace.State      // nil until loaded
	valid   bool                 // nothing has failed since then
	ack     *commit.Ack          // of the state; nil if nobody has asked whether that is on every edge
	updates once.Updates
}

// An unfinished error means that the updates' edits cannot be made a change.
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
		if err == nil {
			r.serial = edits.SerialOf(w.origin, w.state)
			r.ack = w.ack
		}
		r.done <- cmp.Or(err, r.outcome)
	}
}

func (w *writer) commit(ctx context.Context, batch []*request) error {
	current := false // the state was read after the batch arrived
	if !w.valid {
		// A first read can be long, and must not hold up the signer's other edits.
		if err := w.load(ctx); err != nil {
			return err
		}
		w.valid, current = true, true
	}
	return w.parts.Committer.Retry(ctx, w.target, func() error {
		if !w.valid {
			if err := w.load(ctx); err != nil {
				return err
			}
			current = true
		}
		err := w.attempt(ctx, batch, current)
		w.valid = err == nil || errors.As(err, new(unfinished))
		return err
	})
}

func (w *writer) attempt(ctx context.Context, batch []*request, current bool) error {
	p, refusal := w.draft(batch)
	if refusal == nil && len(p.edits) > 0 {
		return w.submit(ctx, p)
	}
	if !current {
		now, err := w.parts.Client.Read(ctx, w.state.ID(), commit.Linearizable)
		if err != nil {
			return err
		} else if now.History() != w.state.History() {
			return keyspace.ErrConflict
		}
	}
	// What an update found already done may still be on its way to some edge.
	if w.ack == nil || w.ack.Failed() {
		w.ack = w.parts.Committer.Settle(ctx, w.state.ID())
	}
	w.updates.Remember(p.outcomes, time.Now())
	return refusal
}

// A proposal is what a batch comes to.
type proposal struct {
	edits    []keyspace.Edit
	credits  author.Credits
	warnings []string
	outcomes once.Outcomes
}

func (w *writer) draft(batch []*request) (proposal, error) {
	d := draft.New(w.origin, w.state.Tree())
	p := proposal{credits: author.Credits{}, outcomes: once.Outcomes{}}
	w.updates.Sync(w.state.Tree())
	updates := round{earlier: &w.updates, outcomes: p.outcomes}
	for _, r := range batch {
		var changed [][]byte
		r.outcome = updates.run(r.update, func() (err error) {
			changed, err = r.run(w.state, d)
			return err
		})
		p.credits = p.credits.Add(r.credit, changed)
	}
	if note := (author.Note{Credits: p.credits}); len(note.Edit().Value) > keyspace.MaxValueSize {
		return proposal{}, unfinished{errors.New("the change has too many authors to record")}
	}
	if records := d.Edits(); len(records) > 0 {
		finished, err := w.parts.Finisher.Finish(w.target, zoneedit.Edit{
			Origin: w.origin, Tree: w.state.Tree(), Edits: records,
		})
		if err != nil {
			return proposal{}, unfinished{err}
		}
		p.edits, p.warnings = finished.Edits, finished.Warnings
	}
	p.edits = append(p.edits, d.Others()...)
	if len(p.edits) > 0 {
		p.edits = append(p.edits, w.updates.Store(p.outcomes, time.Now())...)
	}
	return p, nil
}

func (w *writer) submit(ctx context.Context, p proposal) error {
	if w.key == nil {
		key, err := w.target.KeyAfter(w.state.Head())
		if err != nil {
			return err
		}
		w.key = &key
	}
	next, ack, err := w.send(ctx, commit.Proposal{
		Target: w.target, State: w.state, Key: *w.key, Edits: p.edits, Credits: p.credits,
	})
	switch {
	case errors.Is(err, keyspace.ErrRetired), errors.Is(err, keyspace.ErrNotAdmitted):
		// Loading again finds the new key, or that the zone is gone.
		if stale := w.state; w.load(ctx) != nil || w.state.History() != stale.History() {
			return keyspace.ErrConflict
		}
		return err
	case err != nil:
		return err
	}
	w.state, w.ack = next, ack
	w.zones.Offer(w.state)
	for _, warning := range p.warnings {
		w.log.Warn(warning)
	}
	return nil
}

func (w *writer) send(ctx context.Context, p commit.Proposal) (*keyspace.State, *commit.Ack, error) {
	if w.hasReplyWithin() {
		return w.parts.Committer.SubmitDurable(ctx, p)
	}
	next, err := w.parts.Committer.Submit(ctx, commit.DuplicateConflicts, p)
	if err != nil {
		return nil, nil, err
	}
	return next[0], commit.Acknowledged(), nil
}

// load finds the zone and its key, and brings the state up to date.
func (w *writer) load(ctx context.Context) error {
	// Both reads at once, since other writers may be waiting for this one's turn to end.
	var state *keyspace.State
	var reading sync.WaitGroup
	if old := w.state; old != nil {
		reading.Go(func() { state, _ = w.zones.Current(ctx, old.ID()) }) // or else it is tried again
	}
	t, err := w.parts.Everywhere.Find(ctx, w.view.Qualify(w.origin))
	reading.Wait()
	if err != nil {
		if errors.Is(err, client.ErrNoZone) {
			w.state = nil
		}
		return err
	}
	if state == nil || state.ID() != t.ID {
		if state, err = w.zones.Current(ctx, t.ID); err != nil {
			return err
		}
	}
	w.target, w.key = t, nil
	w.state, w.ack = state, nil
	return nil
}
