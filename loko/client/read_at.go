package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/loko-dns/loko/keyspace"
)

// ErrVersionGone means that the history which is kept does not reach back to a version.
var ErrVersionGone = errors.New("the version is no longer kept")

// ReadAt is [Client.Read] for an earlier version. The current head is shown to descend
// from the one that is returned. If history does not reach back so far, the error wraps
// [ErrVersionGone].
func (c *Client) ReadAt(
	ctx context.Context, id keyspace.ID, version uint64, spans ...keyspace.Span,
) (*keyspace.State, error) {
	h, err := c.History(ctx, id, HistoryOptions{After: version, Spans: spans})
	switch {
	case err != nil:
		return nil, err
	case version == 0 || version > h.State.Version():
		return nil, fmt.Errorf("keyspace %s has no version %d: its versions run from 1 to %d",
			id, version, h.State.Version())
	case h.Base.Version > version:
		return nil, fmt.Errorf("%w: the history at %s goes back to version %d, not %d",
			ErrVersionGone, c.URL(), h.Base.Version, version)
	}
	var back []keyspace.Edit
	for _, r := range h.Revisions {
		for e := range r.Change.Edits() {
			old, existed, _ := r.Before.Get(e.Key) // undoing the change has put it there
			back = append(back, keyspace.Edit{Key: e.Key, Value: old, Delete: !existed})
		}
	}
	return h.State.Rewind(h.Base, back)
}
