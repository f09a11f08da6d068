package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/http"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/keyspace"
)

// HistoryOptions says how much of a keyspace's history to read.
type HistoryOptions struct {
	Level keyspace.Level
	// After leaves out this version's change and all before it.
	After uint64
	// Last, unless it is zero, leaves out all but so many of the newest changes.
	Last uint64
	// Spans are held by every tree of the answer, beside the keys that changed.
	Spans []keyspace.Span
}

// A History is the last changes to a keyspace. Its trees are partial, and each
// matches a root that the owner signed on the way to State.
type History struct {
	State *keyspace.State
	// Revisions are newest first. They are fewer than were asked for if the
	// proxy keeps, or shows, no more.
	Revisions []Revision
	// Base is the head that the oldest revision followed, or else that of State.
	Base keyspace.Head
}

// A Revision is a change, and the tree that it was made to.
type Revision struct {
	Change *keyspace.Change
	Before keyspace.Tree
}

// errWithheld has the client look for a credential. With none, the shorter history does.
var errWithheld = fmt.Errorf("at earlier versions, %w", keyspace.ErrPrivate)

func checkWithheld(h http.Header) error {
	if h.Get(httpapi.WithheldHeader) != "" {
		return errWithheld
	}
	return nil
}

// History returns a keyspace's last changes, verified back from its current
// head, which is checked against the pins as by [Client.Read].
func (c *Client) History(ctx context.Context, id keyspace.ID, o HistoryOptions) (*History, error) {
	var log *bytes.Reader
	state, err := c.pins.read(ctx, id, o.Level, func(level keyspace.Level) (*keyspace.State, error) {
		body, err := c.credentials.doFor(ctx, id, call{
			method: http.MethodPost, path: httpapi.HistoryPath(id, level, o.After, o.Last),
			body: httpapi.AppendSpans(nil, o.Spans),
			wait: httpapi.ReadTimeout, limit: maxProofBytes, check: checkWithheld,
		})
		if err != nil && !errors.Is(err, errWithheld) {
			return nil, err
		}
		const lengthSize = 8
		if len(body) < lengthSize || binary.BigEndian.Uint64(body) > uint64(len(body)-lengthSize) {
			return nil, c.conn.unverified(id, keyspace.ErrMalformed)
		}
		end := lengthSize + binary.BigEndian.Uint64(body)
		log = bytes.NewReader(body[end:])
		return c.conn.checkProof(id, body[lengthSize:end], o.Spans)
	})
	if err != nil {
		return nil, err
	}
	h := &History{State: state, Base: state.Head()}
	wanted := cmp.Or(o.Last, math.MaxUint64)
	for tree := state.Tree(); log.Len() > 0 && h.Base.Version > o.After && uint64(len(h.Revisions)) < wanted; {
		r, err := revision.Read(log)
		if err == nil && r.Change.Head().History() != h.Base.History() {
			err = fmt.Errorf("%w: the log has another change in place of version %d",
				keyspace.ErrForged, h.Base.Version)
		}
		if err == nil {
			tree, err = r.Undo(tree)
		}
		if err != nil {
			return nil, c.conn.unverified(id, err)
		}
		h.Revisions = append(h.Revisions, Revision{r.Change, tree})
		h.Base = r.Parent
	}
	return h, nil
}
