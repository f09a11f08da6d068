package engine

import (
	"bytes"
	"context"
	"fmt"
	"io"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/replica/bulk"
	"github.com/loko-dns/loko/loko/internal/replica/staging"
	"github.com/loko-dns/loko/overlay"
)

// resumableState is the size from which a state is worth the round trips of a transfer
// that can resume, although the link waits for it either way.
const resumableState = 1 << 20

// Keep notes a large change that has come through the root group's log.
func (e *Engine) Keep(c *keyspace.Change) { e.staging.Keep(c) }

// stageChange returns a change as an update, once it can be committed without holding up others.
func (e *Engine) stageChange(ctx context.Context, c *keyspace.Change) (_ update, release func()) {
	if c.Size() < staging.Large && !changesPolicy(c) {
		return update{change: c}, func() {}
	}
	next, release := e.staging.Stage(ctx, c, func(p staging.Progress) { httpapi.ReportProgress(ctx, progressOf(p)) })
	return update{change: c, result: next}, release
}

// changesPolicy reports whether a change may send a whole keyspace to every proxy, however small it is.
func changesPolicy(c *keyspace.Change) bool {
	for e := range c.Edits() {
		if bytes.Equal(e.Key, policyKey) {
			return c.Head().Version > 1
		}
	}
	return false
}

var policyKey = keyspace.PolicySpan().From

func progressOf(p staging.Progress) httpapi.Progress {
	switch {
	case p.Done >= p.Total:
		return httpapi.Progress{Step: httpapi.StepSave}
	case p.To == keyspace.ID{}:
		return httpapi.Progress{Step: httpapi.StepGroup, Done: p.Done, Total: p.Total}
	}
	return httpapi.Progress{Step: httpapi.StepProxy, Proxy: p.To, Done: p.Done, Total: p.Total}
}

func (e *Engine) place(id keyspace.ID, next *keyspace.State) staging.Place {
	everywhere := next != nil && e.objects.Describe(next).Everywhere
	held := e.objects.Describe(e.Held(id))
	whole := everywhere && !held.Everywhere && held.Version.Number > 0 && isLarge(next)
	return query(e, func() (p staging.Place) {
		p.Whole = whole
		if e.root != nil {
			p.Root, p.Log = true, e.root.Stage
		} else if l := e.links[e.parent]; l != nil {
			p.Parent, p.OldParent = l.staging, l.staging == nil
		}
		for _, name := range e.node.Awaited(overlay.ID(id), everywhere) {
			if l := e.links[name]; l == nil {
				p.Children = append(p.Children, nil)
			} else if l.staging != nil {
				p.Children = append(p.Children, l.staging)
			}
		}
		return p
	})
}

// A stagingCodec sends what is large beside the link, and puts only its name in the message.
type stagingCodec struct {
	lineageCodec
	peer *staging.Peer
	// sent says that all that is large in the message has gone ahead of it.
	sent bool
}

func (c stagingCodec) WriteUpdate(w io.Writer, u update) error {
	if !u.isLarge() {
		return writeInPlace(w, func() error { return c.lineageCodec.WriteUpdate(w, u) })
	}
	if !c.sent {
		if err := c.peer.SendChange(u.change); err != nil {
			return err
		}
	}
	return writeName(w, u.change.Head().History())
}

func (c stagingCodec) WriteState(w io.Writer, s *keyspace.State) error {
	staged := isLarge(s) && c.engine.staging.Holds(s)
	switch {
	case c.sent && isLarge(s):
	case s.Tree().Size() < resumableState && !staged:
		return writeInPlace(w, func() error { return c.lineageCodec.WriteState(w, s) })
	default:
		if err := c.peer.SendState(s); err != nil {
			return err
		}
	}
	return writeName(w, s.History())
}

func (c stagingCodec) ReadUpdate(r io.Reader, id overlay.ID) (u update, _ error) {
	name, named, err := readName(r, id)
	switch {
	case err != nil:
		return u, err
	case !named:
		return c.lineageCodec.ReadUpdate(r, id)
	}
	u.change, u.result, err = c.peer.Take(name)
	return u, err
}

func (c stagingCodec) ReadState(r io.Reader, id overlay.ID) (*keyspace.State, error) {
	name, named, err := readName(r, id)
	switch {
	case err != nil:
		return nil, err
	case !named:
		return c.lineageCodec.ReadState(r, id)
	}
	name.Whole = true
	_, state, err := c.peer.Take(name)
	return state, err
}

func writeInPlace(w io.Writer, write func() error) error {
	if _, err := w.Write([]byte{0}); err != nil {
		return err
	}
	return write()
}

func writeName(w io.Writer, history keyspace.Hash) error {
	_, err := w.Write(append([]byte{1}, history[:]...))
	return err
}

func readName(r io.Reader, id overlay.ID) (name bulk.Name, named bool, err error) {
	name.Keyspace = keyspace.ID(id)
	if named, err = readPresence(r); named {
		_, err = io.ReadFull(r, name.History[:])
	}
	return name, named, err
}

func (u update) isLarge() bool       { return u.change != nil && u.change.Size() >= staging.Large }
func isLarge(s *keyspace.State) bool { return s.Tree().Size() >= staging.Large }

// sendAhead sends what is large in a message, which may then follow with its codec's sent set.
func sendAhead(peer *staging.Peer, m message) error {
	if err := m.Encode(io.Discard, aheadCodec{peer: peer}); err != nil {
		return fmt.Errorf("send a large reply: %w", err)
	}
	return nil
}

// An aheadCodec writes nothing. It is how the parts of a message are visited.
type aheadCodec struct {
	codec
	peer *staging.Peer
}

func (c aheadCodec) WriteUpdate(_ io.Writer, u update) error {
	if !u.isLarge() {
		return nil
	}
	return c.peer.SendChange(u.change)
}

func (c aheadCodec) WriteState(_ io.Writer, s *keyspace.State) error {
	if !isLarge(s) {
		return nil
	}
	return c.peer.SendState(s)
}
