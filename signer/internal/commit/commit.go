// Package commit is the one path from an edit to a signed change.
//
// An [Editor] turns a state into edits. With the key that is to sign them, they are
// a [Proposal], which [Committer.Submit] signs and submits. [Committer.Retry] gives
// each keyspace's edits their turns, and after a conflict asks the root for one too.
//
// [Committer.Commit] does all that for one keyspace, and [Committer.CommitAll] for
// several. A caller that keeps its own state and key uses Retry and Submit.
package commit

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
)

// A Target is a keyspace that can be edited.
type Target struct {
	keyring.Authority
	Admission uint64         // a directory version that admits it
	Unwritten bool           // just admitted, so the first attempt need not read
	Level     keyspace.Level // at which it is read; the change is refused if that was too weak
	Source    string         // the file that the change comes from, for the log
}

// A Committer makes changes through one proxy. It is safe for concurrent use.
type Committer struct {
	client *client.Client
	writer *writer
	after  []keyspace.Ref
	credit author.Credit
}

// New returns a committer.
func New(proxy *client.Client) *Committer {
	return &Committer{client: proxy, writer: newWriter(proxy)}
}

// As returns a committer whose changes have a credit. It shares c's turns.
func (c *Committer) As(credit author.Credit) *Committer {
	credited := *c
	credited.credit = credit
	return &credited
}

// Credit returns what [Committer.As] was given.
func (c *Committer) Credit() author.Credit { return c.credit }

// An Editor returns the edits to make to a state, all within the spans that
// were read. It runs again after each conflict.
type Editor func(*keyspace.State) ([]keyspace.Edit, error)

// A Reader returns the state to edit, with at least the given spans.
type Reader func([]keyspace.Span) (*keyspace.State, error)

// Linearizable is the level at which an edit reads.
var Linearizable = keyspace.Level{Kind: keyspace.Linearizable}

// maxRereads bounds how often one edit asks for more of the tree. Once is
// enough, unless others change the zone's cuts meanwhile.
const maxRereads = 8

// A ReadMoreError asks that an [Editor] be run again, with further spans read.
type ReadMoreError struct {
	Cause error
	Spans []keyspace.Span
}

func (e *ReadMoreError) Error() string { return e.Cause.Error() }
func (e *ReadMoreError) Unwrap() error { return e.Cause }

// Commit makes one change, unless there is nothing to change.
func (c *Committer) Commit(ctx context.Context, t Target, spans []keyspace.Span, edit Editor) (report.Result, error) {
	read := func(spans []keyspace.Span) (*keyspace.State, error) {
		if t.Unwritten {
			t.Unwritten = false
			return keyspace.Empty(t.ID), nil
		}
		return c.client.Read(ctx, t.ID, t.Level, spans...)
	}
	return c.CommitFrom(ctx, t, spans, read, edit)
}

// CommitFrom is [Committer.Commit] for an edit that reads in a way of its own.
func (c *Committer) CommitFrom(
	ctx context.Context, t Target, spans []keyspace.Span, read Reader, edit Editor,
) (result report.Result, err error) {
	spans = slices.Concat(spans, NoteSpans())
	wanted := spans
	err = c.Retry(ctx, t, func() error {
		for rereads := 0; ; rereads++ {
			state, err := read(wanted)
			if err != nil {
				return err
			}
			result, err = c.attempt(ctx, t, state, edit)
			more, ok := errors.AsType[*ReadMoreError](err)
			if !ok || rereads == maxRereads {
				return err
			}
			wanted = slices.Concat(spans, more.Spans)
		}
	})
	return result, err
}

func (c *Committer) attempt(ctx context.Context, t Target, state *keyspace.State, edit Editor) (report.Result, error) {
	p, err := c.propose(t, state, edit)
	if err != nil {
		return report.Result{}, err
	}
	if len(p.Edits) > 0 {
		return c.SubmitOne(ctx, p)
	}
	return c.Unchanged(ctx, t, state)
}

// Unchanged ends an edit that a state has made needless.
func (c *Committer) Unchanged(ctx context.Context, t Target, state *keyspace.State) (report.Result, error) {
	if t.Admission > 0 {
		if err := c.AwaitAfter(ctx); err != nil {
			return report.Result{}, err
		}
	}
	// Whoever made this change before may still be waiting for some edge.
	if state.Version() > 0 {
		if err := c.client.Settle(ctx, state.ID()); err != nil {
			return report.Result{}, fmt.Errorf("%s needs no change, "+
				"but not every proxy is known to have version %d: %w", t.Name, state.Version(), err)
		}
	}
	return report.Result{Name: t.Name, Keyspace: state.ID(), Version: state.Version()}, nil
}

// Effective returns the edits that change something. Their keys must differ.
func Effective(tree keyspace.Tree, edits []keyspace.Edit) ([]keyspace.Edit, error) {
	var kept []keyspace.Edit // nil until an edit is dropped, to spare a large copy
	for i, e := range edits {
		old, ok, err := tree.Get(e.Key)
		if err != nil {
			return nil, err
		}
		unchanged := e.Delete != ok && (e.Delete || string(old) == string(e.Value))
		if unchanged && kept == nil {
			kept = edits[:i:i]
		} else if !unchanged && kept != nil {
			kept = append(kept, e)
		}
	}
	if kept == nil {
		return edits, nil
	}
	return kept, nil
}

// Always is the editor that makes the same edits to any state.
func Always(edits ...keyspace.Edit) Editor {
	return func(*keyspace.State) ([]keyspace.Edit, error) { return edits, nil }
}

// SpansOf returns what must be read to make edits.
func SpansOf(edits ...keyspace.Edit) []keyspace.Span {
	spans := make([]keyspace.Span, len(edits))
	for i, e := range edits {
		spans[i] = keyspace.Key(e.Key)
	}
	return spans
}
