package client

import (
	"context"
	"fmt"
	"net/http"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// Read returns a partial state that holds the given spans in full. Its head is
// signed by the keyspace's owner, and does not go against any head that the
// client had pinned when the read began. A keyspace that has never been written
// reads as version 0.
func (c *Client) Read(
	ctx context.Context, id keyspace.ID, level keyspace.Level, spans ...keyspace.Span,
) (*keyspace.State, error) {
	return c.pins.read(ctx, id, level, func(level keyspace.Level) (*keyspace.State, error) {
		proof, err := c.credentials.doFor(ctx, id, proofCall(id, level, spans))
		if err != nil {
			return nil, err
		}
		return c.conn.checkProof(id, proof, spans)
	})
}

func proofCall(id keyspace.ID, level keyspace.Level, spans []keyspace.Span) call {
	return call{
		method: http.MethodPost, path: httpapi.ProofPath(id, level),
		body: httpapi.AppendSpans(make([]byte, 0, 512), spans),
		wait: httpapi.ReadTimeout, limit: maxProofBytes, causal: level.Kind == keyspace.Causal,
	}
}

// readSigned is Read for a keyspace that must have been written: otherwise a
// proxy could deny all of it by showing no head at all.
func (c *Client) readSigned(
	ctx context.Context, id keyspace.ID, level keyspace.Level, spans ...keyspace.Span,
) (*keyspace.State, error) {
	state, err := c.Read(ctx, id, level, spans...)
	if err == nil && state.Version() == 0 && level.Kind != keyspace.Linearizable {
		state, err = c.Read(ctx, id, keyspace.Level{}, spans...)
	}
	if err == nil && state.Version() == 0 {
		return nil, fmt.Errorf("%w of keyspace %s: either nothing was ever written there, or %s withholds it",
			ErrEmpty, id, c.Proxies()[0])
	}
	return state, err
}

// Directory reads spans of the directory of the proxy's tree, if that is trusted.
func (c *Client) Directory(
	ctx context.Context, level keyspace.Level, spans ...keyspace.Span,
) (keyspace.Directory, error) {
	tree, err := c.Tree(ctx)
	if err != nil {
		return keyspace.Directory{}, err
	}
	state, err := c.readSigned(ctx, tree, level, spans...)
	return keyspace.Directory{State: state}, err
}
