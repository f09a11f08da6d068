package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// Read returns a partial state that holds the given spans in full. Its head is
// signed by the keyspace's owner, and does not go against any head that the
// client had pinned when the read began. A keyspace that has never been written
// reads as version 0.
func (c *Client) Read(ctx context.Context, id keyspace.ID, level keyspace.Level, spans ...keyspace.Span) (*keyspace.State, error) {
	return c.readPinned(ctx, id, level, func(level keyspace.Level) (*keyspace.State, error) { return c.fetch(ctx, id, level, spans) })
}

// readPinned holds what fetch returns to the pins.
func (c *Client) readPinned(ctx context.Context, id keyspace.ID, level keyspace.Level, fetch func(keyspace.Level) (*keyspace.State, error)) (*keyspace.State, error) {
	// A pin that moves during the read may rightly be ahead of the answer.
	before, err := c.pins.load(id)
	if err != nil {
		return nil, err
	}
	state, err := fetch(level)
	if err != nil {
		return nil, err
	}
	if state.Version() < before.Version && level.Kind != keyspace.Linearizable {
		// An honest proxy may lag at this level, so it gets a second chance.
		if state, err = fetch(keyspace.Level{}); err != nil {
			return nil, fmt.Errorf("the proxy lags behind version %d, which was seen before, and could not catch up: %w", before.Version, err)
		}
	}
	if err := c.holdToPin(ctx, before, state); err != nil {
		return nil, err
	}
	return state, nil
}

// holdToPin refuses a state that goes against a pin, and otherwise pins it.
func (c *Client) holdToPin(ctx context.Context, before pin, state *keyspace.State) error {
	switch {
	case state.Version() < before.Version:
		return fmt.Errorf("%w: %s serves version %d of keyspace %s, but version %d was seen before: %s",
			ErrRollback, c.suspect(), state.Version(), state.ID(), before.Version, pinAdvice)
	case state.Version() == 0:
		return nil
	}
	return c.pinHead(ctx, before, state.Head())
}

// fetch returns a state that is authentic and complete, but of any age.
func (c *Client) fetch(ctx context.Context, id keyspace.ID, level keyspace.Level, spans []keyspace.Span) (*keyspace.State, error) {
	proof, err := c.doFor(ctx, id, proofCall(id, level, spans))
	if err != nil {
		return nil, err
	}
	return c.checkProof(id, proof, spans)
}

func proofCall(id keyspace.ID, level keyspace.Level, spans []keyspace.Span) call {
	return call{
		method: http.MethodPost, path: httpapi.ProofPath(id, level), body: httpapi.AppendSpans(make([]byte, 0, 512), spans),
		wait: httpapi.ReadTimeout, limit: maxProofBytes, causal: level.Kind == keyspace.Causal,
	}
}

func (c *Client) checkProof(id keyspace.ID, proof keyspace.Proof, spans []keyspace.Span) (*keyspace.State, error) {
	state, err := keyspace.CheckState(id, proof)
	for i := 0; err == nil && i < len(spans); i++ {
		_, err = state.Tree().Scan(spans[i])
	}
	if err != nil {
		return nil, c.unverified(id, err)
	}
	return state, nil
}

func (c *Client) unverified(id keyspace.ID, cause error) error {
	if errors.Is(cause, keyspace.ErrPruned) {
		cause = fmt.Errorf("it hides part of what was asked: %w", cause)
	}
	return fmt.Errorf("%w (keyspace %s from %s): %w; use another proxy, and tell the operator", ErrUnverified, id, c.suspect(), cause)
}

// readSigned is Read for a keyspace that must have been written: otherwise a
// proxy could deny all of it by showing no head at all.
func (c *Client) readSigned(ctx context.Context, id keyspace.ID, level keyspace.Level, spans ...keyspace.Span) (*keyspace.State, error) {
	state, err := c.Read(ctx, id, level, spans...)
	if err == nil && state.Version() == 0 && level.Kind != keyspace.Linearizable {
		state, err = c.Read(ctx, id, keyspace.Level{}, spans...)
	}
	if err == nil && state.Version() == 0 {
		return nil, fmt.Errorf("%w of keyspace %s: either nothing was ever written there, or %s withholds it", ErrEmpty, id, c.Proxies()[0])
	}
	return state, err
}

// Directory reads spans of the directory of the proxy's tree, if that is trusted.
func (c *Client) Directory(ctx context.Context, level keyspace.Level, spans ...keyspace.Span) (keyspace.Directory, error) {
	tree, err := c.Tree(ctx)
	if err != nil {
		return keyspace.Directory{}, err
	}
	state, err := c.readSigned(ctx, tree, level, spans...)
	return keyspace.Directory{State: state}, err
}
