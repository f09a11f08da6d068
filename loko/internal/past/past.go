// Package past answers queries for the earlier versions of keyspaces, in the pages of package history.
//
// A proxy holds only each keyspace's current state. It gets an earlier one by putting back the
// values that each change since has replaced, and can then prove any part of it. Each page does a
// bounded amount of that work, and the next goes on from the state that it reached.
package past

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"golang.org/x/sync/semaphore"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

const (
	// maxPages bounds the pages being made at once.
	maxPages = 2
	// maxScan bounds the revisions, in bytes, that one page goes through.
	maxScan = 32 << 20
)

// A Source yields the revisions that led to a position, newest first, as far as it has them.
type Source = func(id keyspace.ID, from history.Position) iter.Seq[revision.Revision]

// A Pager makes pages. It is safe for concurrent use.
type Pager struct {
	sources []Source
	slots   *semaphore.Weighted
	marks   bookmarks
	maxScan int
}

// NewPager returns a pager that takes each revision from whichever source has it.
func NewPager(sources ...Source) *Pager {
	return &Pager{sources: sources, slots: semaphore.NewWeighted(maxPages), maxScan: maxScan}
}

// Revisions is all the sources as one.
func (p *Pager) Revisions(id keyspace.ID, from history.Position) iter.Seq[revision.Revision] {
	return func(yield func(revision.Revision) bool) {
		for i := 0; i < len(p.sources) && from.Version > 0; {
			start := from
			for r := range p.sources[i](id, from) {
				if !yield(r) {
					return
				}
				from = history.Before(r.Change.Head())
			}
			i++
			if from != start {
				i = 0
			}
		}
	}
}

// A Request is a query, with what the proxy knows of its keyspace and its reader.
type Request struct {
	history.Query
	// State is whole, and the query's position should be at or before it.
	State *keyspace.State
	// Privileged lets the reader see versions that were private.
	Privileged bool
	// Partial says that another proxy may keep more. Where the sources run out, the page then
	// ends with [history.More], or is [history.Stop] of [history.Gone] if it would get nowhere.
	Partial bool
}

// Page answers a request.
func (p *Pager) Page(ctx context.Context, r Request) ([]byte, error) {
	if r.State.Private() && !r.Privileged {
		return history.Stop(history.Private), nil
	}
	ctx, cancel := context.WithTimeout(ctx, httpapi.ReadTimeout)
	defer cancel()
	if p.slots.Acquire(ctx, 1) != nil {
		return nil, fmt.Errorf("%w: others are reading history: try again shortly", overlay.ErrBusy)
	}
	defer p.slots.Release(1)
	w := &pageWriter{Request: r, selection: history.Select(r.Query), budget: p.maxScan}
	start := p.marks.nearest(r.State, r.From.Version, r.Privileged)
	w.rewinder = newRewinder(start)
	page, err := w.write(ctx, p.Revisions(r.State.ID(), w.rewinder.at()))
	if errors.Is(err, keyspace.ErrForged) {
		return nil, fmt.Errorf("the history of keyspace %s is damaged at this proxy: %s", r.State.ID(), err.Error())
	}
	if w.unfinished || p.maxScan-w.budget > worthMarking {
		p.marks.replace(start, w.rewinder.settled)
	}
	return page, err
}

// A pageWriter makes one page.
type pageWriter struct {
	Request
	selection  *history.Selection
	rewinder   *rewinder
	page       history.Page
	budget     int
	unfinished bool
}

func (w *pageWriter) write(ctx context.Context, revisions iter.Seq[revision.Revision]) ([]byte, error) {
	if end, stop := w.check(ctx); stop {
		return w.finish(end)
	}
	for r := range revisions {
		// Making a keyspace public does not publish what it held while it was private.
		if r.EndsPrivacy() && !w.Privileged {
			return w.finish(history.Private)
		}
		if err := w.pass(r); err != nil {
			return nil, err
		}
		if end, stop := w.check(ctx); stop {
			return w.finish(end)
		}
	}
	switch {
	case !w.Partial:
		return w.finish(history.Gone)
	case w.rewinder.head.Version < w.From.Version:
		return w.finish(history.More)
	}
	return history.Stop(history.Gone), nil
}

// check reports whether the page ends at the position that it has reached.
func (w *pageWriter) check(ctx context.Context) (_ history.End, stop bool) {
	at := w.rewinder.head.Version
	switch {
	case at < w.From.Version && w.rewinder.passed == 0, at == w.From.Version && w.rewinder.at() != w.From:
		return history.Gone, true // the reader is ahead of this proxy, or on another branch
	case at <= w.From.Version && (at <= w.After || w.selection.Done()):
		return history.Complete, true
	case w.rewinder.passed > 0 && (w.budget <= 0 || w.page.Full() || ctx.Err() != nil):
		w.unfinished = true
		return history.More, true
	}
	return 0, false
}

func (w *pageWriter) pass(r revision.Revision) error {
	w.budget -= r.Size()
	head := r.Change.Head()
	if head.Version > w.From.Version {
		w.rewinder.Undo(r)
		return nil
	}
	if spans := w.selection.Spans(); w.selection.Take(head.Version, r.Edits()) {
		return w.page.List(r, spans, w.rewinder)
	}
	w.rewinder.Undo(r)
	return w.page.Skip(head)
}

func (w *pageWriter) finish(end history.End) ([]byte, error) {
	state, err := w.rewinder.State()
	if err != nil {
		return nil, err
	}
	at := history.At(state.Head())
	switch started := at.Version < w.From.Version && w.rewinder.passed > 0; {
	case started, at == w.From:
	case end == history.More:
		return history.Stop(history.Again), nil
	default:
		return history.Stop(end), nil
	}
	var spans []keyspace.Span
	if end == history.Complete && w.Mode == history.Contents {
		spans = w.Spans
	}
	return w.page.Finish(end, state, spans)
}
