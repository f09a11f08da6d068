package history

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/keyspace"
)

// maxStalls bounds the pages in a row that bring a walk no further.
const maxStalls = 1024

// An Outcome says where a walk ended, and why.
type Outcome struct {
	End End
	// State is of the oldest version that was reached. It is nil if the proxy did not get to the first.
	State *keyspace.State
}

// An UnverifiedError is the fault in a page.
type UnverifiedError struct{ Cause error }

func (e *UnverifiedError) Error() string { return e.Cause.Error() }
func (e *UnverifiedError) Unwrap() error { return e.Cause }

// Walk fetches the pages that answer a query, and gives each step to visit once it is verified.
func Walk(id keyspace.ID, q Query, fetch func(Query) ([]byte, error), visit func(Step)) (Outcome, error) {
	w := &walker{id: id, query: q, at: q.From, selection: Select(q), visit: visit}
	for stalls := 0; stalls < maxStalls; stalls++ {
		from := w.at
		page, err := fetch(w.selection.Rest(from))
		if err != nil {
			return Outcome{State: w.reached}, err
		}
		end, stopped := Stopped(page)
		if !stopped {
			if end, err = w.readPage(bytes.NewReader(page)); err != nil {
				return Outcome{}, &UnverifiedError{err}
			}
		}
		if end != More && end != Again {
			return Outcome{end, w.reached}, nil
		}
		if w.at != from {
			stalls = 0
		}
	}
	return Outcome{}, &UnverifiedError{fmt.Errorf("%d answers in a row got no further than version %d",
		maxStalls, w.at.Version)}
}

type walker struct {
	id        keyspace.ID
	query     Query
	selection *Selection
	visit     func(Step)

	at       Position
	lastHead keyspace.Head
	proven   *keyspace.State // the last proof
	tree     keyspace.Tree   // that proof's, taken back through the revisions since
	reached  *keyspace.State
}

func (w *walker) readPage(r *bytes.Reader) (End, error) {
	for {
		item, err := r.ReadByte()
		switch {
		case err != nil:
			return 0, errCutShort
		case item == itemEnd:
			return w.readEnd(r)
		case w.at.Version <= w.query.After || w.selection.Done():
			return 0, fmt.Errorf("%w: the history goes on past what was asked for", keyspace.ErrMalformed)
		}
		if err := w.readItem(item, r); err != nil {
			return 0, err
		}
	}
}

var errCutShort = fmt.Errorf("%w: the history is cut short", keyspace.ErrMalformed)

func (w *walker) readItem(item byte, r *bytes.Reader) (err error) {
	switch item {
	case itemHead:
		if w.lastHead, err = keyspace.ReadAncestor(r, w.at.History); err == nil {
			w.at = Before(w.lastHead)
		}
		return err
	case itemShortHead:
		return w.readShortHead(r)
	case itemProof:
		if w.proven, err = w.readProof(r); err == nil {
			w.tree = w.proven.Tree()
		}
		return err
	case itemRevision:
		return w.readRevision(r)
	case itemLarge:
		return w.readLarge(r)
	}
	return fmt.Errorf("%w: the history has an item of kind %d", keyspace.ErrMalformed, item)
}

const shortHeadSize = 3*len(keyspace.Hash{}) + 8

// expand returns the head that differs from another by a short head. Its signature is not its own.
func expand(like keyspace.Head, version uint64, short []byte) keyspace.Head {
	like.Version = version
	for _, hash := range []*keyspace.Hash{&like.Root, &like.Previous, &like.Edits} {
		short = short[copy(hash[:], short):]
	}
	like.Time = time.UnixMilli(int64(binary.BigEndian.Uint64(short)))
	return like
}

func (w *walker) readShortHead(r *bytes.Reader) error {
	var short [shortHeadSize]byte
	if _, err := io.ReadFull(r, short[:]); err != nil {
		return errCutShort
	}
	head := expand(w.lastHead, w.at.Version, short[:])
	if head.History() != w.at.History {
		return w.notAnAncestor()
	}
	w.at = Before(head)
	return nil
}

func (w *walker) notAnAncestor() error {
	return fmt.Errorf("%w: the history has another head in place of version %d", keyspace.ErrForged, w.at.Version)
}

// readProof reads a proof of the version at hand.
func (w *walker) readProof(r *bytes.Reader) (*keyspace.State, error) {
	size, err := binary.ReadUvarint(r)
	if err != nil || size > uint64(r.Len()) {
		return nil, errCutShort
	}
	proof := make([]byte, size)
	_, _ = io.ReadFull(r, proof) // there is that much
	state, err := keyspace.CheckState(w.id, proof)
	if err == nil && At(state.Head()) != w.at {
		return nil, w.notAnAncestor()
	}
	return state, err
}

func (w *walker) readRevision(from *bytes.Reader) error {
	r, err := revision.ReadAncestor(from, w.at.History)
	if err != nil {
		return err
	}
	step := Step{Head: r.Change.Head(), Parent: r.Parent, Change: r.Change, After: w.tree}
	if w.tree.Root() != step.Head.Root {
		return w.unproven()
	}
	if step.Before, err = r.Undo(w.tree); err != nil {
		return err
	}
	w.tree = step.Before
	w.at = Before(step.Head)
	return w.list(step)
}

func (w *walker) unproven() error {
	return fmt.Errorf("%w: version %d comes without a proof", keyspace.ErrMalformed, w.at.Version)
}

func (w *walker) readLarge(r *bytes.Reader) error {
	after := w.proven
	if after == nil || At(after.Head()) != w.at {
		return w.unproven()
	}
	w.at = Before(after.Head())
	before, err := w.readProof(r)
	if err == nil {
		err = holds(append(w.selection.Spans(), author.Span()), before, after)
	}
	if err != nil {
		return err
	}
	return w.list(Step{Head: after.Head(), Parent: before.Head(), Before: before.Tree(), After: after.Tree()})
}

func holds(spans []keyspace.Span, states ...*keyspace.State) error {
	for _, state := range states {
		for _, span := range spans {
			if _, err := state.Tree().Scan(span); err != nil {
				return err
			}
		}
	}
	return nil
}

func (w *walker) list(step Step) error {
	if !w.selection.Take(step.Head.Version, step.Edits(w.selection.spans)) {
		return fmt.Errorf("%w: version %d is not one that was asked for", keyspace.ErrMalformed, step.Head.Version)
	}
	w.visit(step)
	return nil
}

func (w *walker) readEnd(r *bytes.Reader) (_ End, err error) {
	if w.reached, err = w.readProof(r); err != nil {
		return 0, err
	}
	code, err := r.ReadByte()
	if err != nil {
		return 0, errCutShort
	}
	end, answered := End(code), w.at.Version <= w.query.After || w.selection.Done()
	if end >= endOfEnds || r.Len() > 0 || answered != (end == Complete) {
		return 0, fmt.Errorf("%w: the history ends wrongly, at version %d", keyspace.ErrMalformed, w.at.Version)
	}
	if end == Complete && w.query.Mode == Contents {
		return end, holds(w.query.Spans, w.reached)
	}
	return end, nil
}
