package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
)

// ErrVersionGone means that the history which is kept does not reach back to a version.
var ErrVersionGone = errors.New("the version is no longer kept")

// WalkOptions says which versions [Client.Walk] visits.
type WalkOptions struct {
	// Level is that at which the current head is read. At local, the proxy does not ask the root.
	Level keyspace.Level
	// After leaves out this version and all before it. Newest, unless it is zero, leaves out all after it.
	After, Newest uint64
	// Limit, unless it is zero, is the most versions to visit.
	Limit uint64
	// Spans, if there are any, leave out the versions that changed nothing in them but signatures
	// or the serial. The proxy does that, so it could leave out others unnoticed.
	Spans []keyspace.Span
	// OncePerSpan leaves out all but the newest version that changed each span.
	OncePerSpan bool
}

// A Step is one version of a keyspace. Head is an ancestor of the current head, and follows
// Parent. Before and After are partial trees, with the roots of Parent and Head.
type Step struct {
	Head, Parent keyspace.Head
	// Change is nil if it is too large to send. The trees then hold the walk's spans
	// and not the keys that it edits; [Client.ReadAt] gives more.
	Change        *keyspace.Change
	Before, After keyspace.Tree
}

// A GoneError says where the history that a client can get ends. It wraps [ErrVersionGone].
type GoneError struct {
	// Oldest is the oldest version that was reached. How it differs from the one before is unknown.
	Oldest keyspace.Head
	// Reason says why, if not because that version is the oldest that is kept.
	Reason string
}

func (e *GoneError) Error() string {
	if e.Reason != "" {
		return fmt.Sprintf("%v: history stops at version %d: %s", ErrVersionGone, e.Oldest.Version, e.Reason)
	}
	return fmt.Sprintf("%v: history goes back to version %d: "+
		"the root's --history-age and --history-size say how much it keeps", ErrVersionGone, e.Oldest.Version)
}

func (e *GoneError) Unwrap() error { return ErrVersionGone }

var goneReasons = map[history.End]string{
	history.Private: "earlier versions were private, and reading them takes a credential from the owner",
	history.NoRoot: "the root may keep more, but it was not reached or is of an earlier release: " +
		"try again, or upgrade it",
}

const olderProxy = "the proxy is of an earlier release, with only a short log: upgrade it, or ask the root"

// Walk visits a keyspace's versions, newest first, as far back as the root keeps them. Each is
// verified back from the current head, which is checked against the pins as by [Client.Read].
// If history ends before the walk does, the error is a [*GoneError].
func (c *Client) Walk(ctx context.Context, id keyspace.ID, o WalkOptions, visit func(Step)) error {
	q := history.Query{After: o.After, Newest: o.Newest, Limit: o.Limit, Spans: o.Spans}
	if o.OncePerSpan {
		q.Mode = history.LastChanges
	}
	current, err := c.Read(ctx, id, o.Level)
	if err == nil {
		_, err = c.walk(ctx, current.Head(), o.Level, q, visit)
	}
	return err
}

// ReadAt is [Client.Read] for an earlier version. The current head is shown to descend
// from the one that is returned. If history does not reach back so far, the error is
// a [*GoneError], which wraps [ErrVersionGone].
func (c *Client) ReadAt(
	ctx context.Context, id keyspace.ID, version uint64, spans ...keyspace.Span,
) (*keyspace.State, error) {
	current, err := c.Read(ctx, id, keyspace.Level{})
	if err != nil {
		return nil, err
	}
	if version == 0 || version > current.Version() {
		return nil, fmt.Errorf("keyspace %s has no version %d: its versions run from 1 to %d",
			id, version, current.Version())
	}
	q := history.Query{Mode: history.Contents, After: version, Spans: spans}
	return c.walk(ctx, current.Head(), keyspace.Level{}, q, func(Step) {})
}

// walk returns the state at which a query ends.
func (c *Client) walk(
	ctx context.Context, from keyspace.Head, level keyspace.Level, q history.Query, visit func(Step),
) (*keyspace.State, error) {
	id := from.Keyspace
	q.From = history.At(from)
	fetch := func(q history.Query) ([]byte, error) {
		page, err := c.credentials.doFor(ctx, id, call{
			method: http.MethodPost, path: history.Path(id, level), body: q.Bytes(),
			wait: history.MaxWait, limit: maxProofBytes, check: checkWithheld,
		})
		if errors.Is(err, errWithheld) {
			return page, nil
		}
		return page, err
	}
	outcome, err := history.Walk(id, q, fetch, func(s history.Step) { visit(Step(s)) })
	if fault, ok := errors.AsType[*history.UnverifiedError](err); ok {
		return nil, c.conn.unverified(id, fault.Cause)
	}
	switch {
	case lacksRoute(err) && outcome.State == nil:
		return c.walkShortLog(ctx, id, level, q, visit)
	case err != nil || outcome.End == history.Complete:
		return outcome.State, err
	case outcome.State != nil:
		from = outcome.State.Head()
	}
	return nil, &GoneError{from, goneReasons[outcome.End]}
}

// walkShortLog is walk for a proxy of an earlier release.
func (c *Client) walkShortLog(
	ctx context.Context, id keyspace.ID, level keyspace.Level, q history.Query, visit func(Step),
) (*keyspace.State, error) {
	o := HistoryOptions{Level: level, After: q.After}
	if q.Mode == history.Contents {
		o.Spans = q.Spans
	} else if len(q.Spans) == 0 && q.Newest == 0 {
		o.Last = q.Limit
	}
	h, err := c.History(ctx, id, o)
	if err != nil {
		return nil, err
	}
	selection := history.Select(q)
	var back []keyspace.Edit
	after := h.State.Tree()
	for i, r := range h.Revisions {
		step := history.Step{Head: r.Change.Head(), Parent: h.Base, Change: r.Change, Before: r.Before, After: after}
		if i+1 < len(h.Revisions) {
			step.Parent = h.Revisions[i+1].Change.Head()
		}
		if !selection.Done() && selection.Take(step.Head.Version, step.Edits(nil)) {
			visit(Step(step))
		}
		for old := range step.Edits(nil) {
			back = append(back, old)
		}
		after = r.Before
	}
	if h.Base.Version > q.After && !selection.Done() {
		return nil, &GoneError{h.Base, olderProxy}
	}
	if q.Mode != history.Contents {
		return nil, nil
	}
	return h.State.Rewind(h.Base, back)
}
