// Package revert is the way in for a change that undoes one earlier change, and keeps those since.
package revert

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/blame"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// ErrConflict means that a change cannot be undone without undoing a later one.
var ErrConflict = errors.New("a later change conflicts")

// maxNamed bounds the conflicts that an error names.
const maxNamed = 20

// A Service reverts changes.
type Service struct {
	Finder *directory.Finder
	Edits  *edits.Service
}

// Revert does the work of Signer.Revert.
func (s *Service) Revert(ctx context.Context, ref string, version uint64) (report.Result, error) {
	t, err := s.Finder.Find(ctx, ref)
	if err != nil {
		return report.Result{}, err
	}
	c, err := readChange(ctx, s.Edits.Client, t, version)
	if err != nil {
		return report.Result{}, err
	}
	making := *s.Edits
	if credit := making.Committer.Credit(); credit.Message == "" {
		credit.Message = defaultMessage(version)
		making.Committer = making.Committer.As(credit)
	}
	result, err := c.undo(ctx, &making, t)
	if found, ok := errors.AsType[conflicts](err); ok {
		return report.Result{}, found.explain(ctx, s.Edits.Client, t, version)
	}
	result.Warnings = append(result.Warnings, c.warnings...)
	return result, err
}

func defaultMessage(version uint64) string { return fmt.Sprintf("revert version %d", version) }

func (c *change) undo(ctx context.Context, making *edits.Service, t commit.Target) (report.Result, error) {
	var keys [][]byte
	for _, d := range c.differences {
		keys = append(keys, d.key)
	}
	spans := edits.Spans(t.Name, keys...)
	if len(spans) > 2*edits.MaxSpans {
		spans = []keyspace.Span{{}}
	}
	i := slices.IndexFunc(c.differences, difference.needsKey)
	switch {
	case i < 0:
		return making.Make(ctx, t, spans, func(d *draft.Draft) (edit.Edit, error) {
			p, err := c.plan(d)
			return p.edit, err
		})
	case t.Editor != nil:
		return report.Result{}, fmt.Errorf("%w: version %d changed %s, which only a key holder can put back",
			edit.ErrNotGranted, c.version, describe(c.differences[i].key))
	}
	return c.undoWithKey(ctx, making, t, spans)
}

// undoWithKey is for a change to steering or to large values, which no edit can make.
func (c *change) undoWithKey(
	ctx context.Context, making *edits.Service, t commit.Target, spans []keyspace.Span,
) (report.Result, error) {
	var finished zoneedit.Finished
	result, err := making.Committer.Commit(ctx, t, spans, func(state *keyspace.State) ([]keyspace.Edit, error) {
		d := draft.New(t.Name, state.Tree())
		p, err := c.plan(d)
		if err == nil {
			err = edits.Apply(d, p.edit)
		}
		d.Store(p.large...)
		if err != nil || !keyring.IsZone(t.Name) {
			return d.Others(), err
		}
		finished, err = making.Finisher.Finish(t, zoneedit.Edit{
			Origin: t.Name, Tree: state.Tree(), Head: state.Head(), Edits: slices.Concat(d.Edits(), p.steering),
		})
		return slices.Concat(finished.Edits, d.Others()), err
	})
	if err != nil {
		return report.Result{}, err
	}
	return finished.Describe(result), nil
}

// A conflict is one RRset, name or entry that cannot go back.
type conflict struct {
	reason string
	// keys are those that a later change may have written.
	keys [][]byte
}

// conflicts is the error of a plan, before their authors are looked up.
type conflicts []conflict

func (conflicts) Error() string { return ErrConflict.Error() }

// explain returns the error that names each conflict, and the later change behind it.
func (all conflicts) explain(ctx context.Context, c *client.Client, t commit.Target, version uint64) error {
	named := all[:min(len(all), maxNamed)]
	var keys [][]byte
	for _, one := range named {
		keys = append(keys, one.keys...)
	}
	writes := blame.Last(ctx, c, t.ID, math.MaxUint64, keys)
	var lines []string
	for _, one := range named {
		var last blame.Write
		for _, key := range one.keys {
			if w := writes[string(key)]; w.Version > last.Version {
				last = w
			}
		}
		later := "a later version"
		if last.Version > version {
			later = last.String()
		}
		lines = append(lines, fmt.Sprintf("  %s, in %s", one.reason, later))
	}
	if len(all) > len(named) {
		lines = append(lines, fmt.Sprintf("  and %d more", len(all)-len(named)))
	}
	return fmt.Errorf("%w with reverting version %d of %s, so nothing was changed:\n%s\n"+
		"revert the later change first, or edit by hand", ErrConflict, version, t.Name, strings.Join(lines, "\n"))
}
