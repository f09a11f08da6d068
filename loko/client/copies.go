package client

import (
	"context"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// Copies is how package signer learns which version of a keyspace each proxy says that it
// holds. Nothing in the answer is verified. Other programs have no use for it.
func (c *Client) Copies(ctx context.Context, id keyspace.ID) (httpapi.Copies, error) {
	path := httpapi.OverviewPath + "?keyspace=" + id.String()
	return getJSON[httpapi.Copies](ctx, &c.conn.exchanger, c.URL(), jsonCall(path))
}
