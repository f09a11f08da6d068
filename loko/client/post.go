package client

import (
	"context"
	"net/http"

	"github.com/loko-dns/loko/internal/format/httpapi"
)

// Post is how package signer reaches the routes for writers, whose answers it verifies
// itself. Other programs have no use for it.
func (c *Client) Post(ctx context.Context, r httpapi.Request) ([]byte, error) {
	isEdit := r.Path == httpapi.EditsPath
	answer, err := c.conn.do(ctx, call{
		method: http.MethodPost, path: r.Path, body: r.Body, wait: r.Wait, limit: httpapi.MaxPollBytes, writes: true,
		parks: !isEdit,
	})
	if isEdit && err == nil {
		c.conn.explainSlowWrite(ctx)
	}
	return answer, err
}
