package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// A Selection is some spans of one keyspace.
type Selection struct {
	Keyspace keyspace.ID
	Spans    []keyspace.Span
}

// ReadAll is [Client.Read] of several keyspaces as they were at one instant during
// the call. It never shows part of a transaction. None may have durability=local.
func (c *Client) ReadAll(ctx context.Context, selections ...Selection) ([]*keyspace.State, error) {
	ids, before := make([]keyspace.ID, len(selections)), make([]pin, len(selections))
	q := call{method: http.MethodPost, wait: httpapi.ReadTimeout, limit: maxProofBytes}
	for i, s := range selections {
		var err error
		if before[i], err = c.pins.store.pin(s.Keyspace); err != nil {
			return nil, err
		}
		ids[i] = s.Keyspace
		q.body = httpapi.AppendSection(q.body, httpapi.AppendSpans(nil, s.Spans))
	}
	q.path = httpapi.SnapshotPath(ids)
	body, err := c.credentials.doForAll(ctx, ids, q)
	if err != nil {
		return nil, c.conn.explainNoRoute(err)
	}
	proofs, ok := httpapi.SplitSections(body, len(ids))
	if !ok {
		return nil, c.conn.notAProxy()
	}
	states := make([]*keyspace.State, len(ids))
	for i, s := range selections {
		if states[i], err = c.conn.checkProof(s.Keyspace, proofs[i], s.Spans); err != nil {
			return nil, err
		}
	}
	for i, state := range states {
		err := errors.Join(c.conn.checkWhole(state.Head(), states), c.pins.check(ctx, before[i], state))
		if err != nil {
			return nil, err
		}
	}
	return states, nil
}

// checkWhole demands of states all that a head's owner signed as coming with it or before it.
func (c *connection) checkWhole(head keyspace.Head, states []*keyspace.State) error {
	for _, ref := range slices.Concat(head.Together(), head.After()) {
		older := func(s *keyspace.State) bool { return s.ID() == ref.Keyspace && s.Version() < ref.Version }
		if slices.ContainsFunc(states, older) {
			return c.unverified(ref.Keyspace, fmt.Errorf("it lacks version %d, "+
				"without which version %d of %s cannot be", ref.Version, head.Version, head.Keyspace))
		}
	}
	return nil
}
