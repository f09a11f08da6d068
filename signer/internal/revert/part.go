package revert

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/edits"
)

// A Choice reports whether to undo the change to an RRset, given the credits of the whole version.
type Choice func(key []byte, credits author.Credits) bool

// Part returns the builder of an edit that undoes what a version did to the chosen RRsets,
// and leaves the rest of that version. The builder's error may wrap [ErrConflict].
func Part(
	ctx context.Context, c *client.Client, origin string, id keyspace.ID, version uint64, chosen Choice,
) (edits.Builder, error) {
	var t commit.Target
	t.Name, t.ID = origin, id
	part, err := readChange(ctx, c, t, version)
	if _, ok := errors.AsType[irreversible](err); ok || errors.Is(err, client.ErrVersionGone) {
		return nil, fmt.Errorf("%w: %w", edit.ErrInvalid, err)
	} else if err != nil {
		return nil, err
	}
	part.differences = slices.DeleteFunc(part.differences, func(d difference) bool {
		return !recordSpan.Contains(d.key) || !chosen(d.key, part.credits)
	})
	if len(part.differences) == 0 {
		return nil, fmt.Errorf("%w: version %d of %s changed no records that you may change",
			edit.ErrNotGranted, version, t.Name)
	}
	return func(d *draft.Draft) (edit.Edit, error) {
		p, err := part.plan(d)
		if found, ok := errors.AsType[conflicts](err); ok {
			return edit.Edit{}, found.explain(ctx, c, t, version)
		}
		p.edit.Message = defaultMessage(version)
		return p.edit, err
	}, nil
}
