package rollback

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
)

// A wayBack finds the edits that lead from a keyspace's current state to an earlier version.
// Within the proxy's short log it reads only what has changed. Beyond, it compares the two whole.
type wayBack struct {
	client  *client.Client
	target  commit.Target
	version uint64

	old *keyspace.State // whole, once the short log has fallen short
	// edits are in key order, and for the state that was last read.
	edits []keyspace.Edit
}

// read returns the current state, with spans and with the keys of the edits.
func (w *wayBack) read(ctx context.Context, spans []keyspace.Span) (*keyspace.State, error) {
	t := w.target
	if w.old == nil {
		h, err := w.client.History(ctx, t.ID,
			client.HistoryOptions{Level: commit.Linearizable, After: w.version, Spans: spans})
		switch {
		case err != nil:
			return nil, err
		case w.version == 0 || w.version > h.State.Version():
			return nil, fmt.Errorf("%s has no version %d: its versions run from 1 to %d",
				t.Name, w.version, h.State.Version())
		case h.Base.Version <= w.version:
			return h.State, w.followLog(h)
		}
		if w.old, err = w.client.ReadAt(ctx, t.ID, w.version, keyspace.Span{}); err != nil {
			return nil, fmt.Errorf("read version %d of %s: %w", w.version, t.Name, err)
		}
	}
	state, err := w.client.Read(ctx, t.ID, commit.Linearizable, keyspace.Span{})
	if err != nil {
		return nil, err
	}
	w.edits = slices.Collect(keyspace.Diff(state.Tree(), w.old.Tree()))
	return state, w.checkPrivacy(state, w.old.Tree())
}

func (w *wayBack) followLog(h *client.History) error {
	base := h.State.Tree()
	touched := map[string]bool{}
	for _, r := range h.Revisions {
		base = r.Before
		for e := range r.Change.Edits() {
			touched[string(e.Key)] = true
		}
	}
	w.edits = nil
	for _, key := range slices.Sorted(maps.Keys(touched)) {
		old, existed, err := base.Get([]byte(key))
		if err != nil {
			return err
		}
		w.edits = append(w.edits, keyspace.Edit{Key: []byte(key), Value: old, Delete: !existed})
	}
	return w.checkPrivacy(h.State, base)
}

// checkPrivacy refuses to publish a private version. Like [keyspace.State.Private], it
// takes a policy that it cannot see for private.
func (w *wayBack) checkPrivacy(now *keyspace.State, then keyspace.Tree) error {
	key := keyspace.PolicySpan().From
	policy, _, err := then.Get(key)
	if now.Private() || err == nil && !revision.MakesPrivate(keyspace.Edit{Key: key, Value: policy}) {
		return nil
	}
	return fmt.Errorf("%s was private at version %d and is public now, "+
		"so going back would publish that version: set access=private first", w.target.Name, w.version)
}
