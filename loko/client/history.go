package client

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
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
// head, which is held to the pins as by [Client.Read].
func (c *Client) History(ctx context.Context, id keyspace.ID, o HistoryOptions) (*History, error) {
	var log *bytes.Reader
	state, err := c.readPinned(ctx, id, o.Level, func(level keyspace.Level) (*keyspace.State, error) {
		body, err := c.doFor(ctx, id, call{
			method: http.MethodPost, path: httpapi.HistoryPath(id, level, o.After, o.Last), body: httpapi.AppendSpans(nil, o.Spans),
			wait: httpapi.ReadTimeout, limit: maxProofBytes, check: checkWithheld,
		})
		if err != nil && !errors.Is(err, errWithheld) {
			return nil, err
		}
		const lengthSize = 8
		if len(body) < lengthSize || binary.BigEndian.Uint64(body) > uint64(len(body)-lengthSize) {
			return nil, c.unverified(id, keyspace.ErrMalformed)
		}
		end := lengthSize + binary.BigEndian.Uint64(body)
		log = bytes.NewReader(body[end:])
		return c.checkProof(id, body[lengthSize:end], o.Spans)
	})
	if err != nil {
		return nil, err
	}
	h := &History{State: state, Base: state.Head()}
	for tree := state.Tree(); log.Len() > 0 && h.Base.Version > o.After && (o.Last == 0 || uint64(len(h.Revisions)) < o.Last); {
		r, err := revision.Read(log)
		if err == nil && r.Change.Head().History() != h.Base.History() {
			err = fmt.Errorf("%w: the log has another change in place of version %d", keyspace.ErrForged, h.Base.Version)
		}
		if err == nil {
			tree, err = r.Undo(tree)
		}
		if err != nil {
			return nil, c.unverified(id, err)
		}
		h.Revisions, h.Base = append(h.Revisions, Revision{r.Change, tree}), r.Parent
	}
	return h, nil
}

// chain returns a keyspace's heads, newest first, as far back toward a version
// as the proxy keeps them. Each follows the next; none is held to the pins.
func (c *Client) chain(ctx context.Context, id keyspace.ID, level keyspace.Level, from uint64) ([]keyspace.Head, error) {
	body, err := c.doFor(ctx, id, headsCall(httpapi.ChainPath(id, level, from)))
	if err != nil {
		return nil, err
	}
	heads, err := c.parseHeads(body)
	for i, head := range heads {
		if head.Keyspace != id || i > 0 && heads[i-1].Previous != head.History() {
			return nil, c.unverified(id, fmt.Errorf("%w: the log's heads do not follow one another", keyspace.ErrForged))
		}
	}
	return heads, err
}

func headsCall(path string) call {
	return call{method: http.MethodGet, path: path, wait: httpapi.ReadTimeout, limit: maxProofBytes}
}

func (c *Client) heads(ctx context.Context, path string) ([]keyspace.Head, error) {
	body, err := c.do(ctx, headsCall(path))
	if err != nil {
		return nil, err
	}
	return c.parseHeads(body)
}

func (c *Client) parseHeads(body []byte) (heads []keyspace.Head, _ error) {
	for r := bytes.NewReader(body); r.Len() > 0; {
		head, err := keyspace.ReadHead(r)
		if err != nil {
			return nil, fmt.Errorf("%w (a head from %s): %w", ErrUnverified, c.suspect(), err)
		}
		heads = append(heads, head)
	}
	return heads, nil
}

// Settle returns once every change committed to a keyspace so far is on all
// subscribed proxies, as an acknowledged one is.
func (c *Client) Settle(ctx context.Context, id keyspace.ID) error {
	_, err := c.doFor(ctx, id, call{method: http.MethodPost, path: httpapi.SettlePath(id), wait: httpapi.TransferTimeout(0), limit: maxJSONBytes})
	return err
}
