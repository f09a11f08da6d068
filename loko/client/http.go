package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

const (
	maxProofBytes = math.MaxInt32
	maxJSONBytes  = 16 << 20
	// chunk is how much of an answer counts as progress.
	chunk = 256 << 10
	// answerMargin is how much longer than the proxy a client waits, so that
	// the proxy's own account of a time-out arrives first.
	answerMargin = 5 * time.Second
)

var errSilent = errors.New("it stopped answering")

// A call is one HTTP exchange.
type call struct {
	method, path string
	body         []byte
	writes       bool                    // so net/http must not repeat it unseen
	causal       bool                    // so it bears all that the client has seen
	wait         time.Duration           // that the proxy may take to answer
	limit        int64                   // on the answer's size
	check        func(http.Header) error // if set, may refuse a successful answer
	anonymous    bool                    // so it bears no token or credential, and takes no token
	long         func()                  // if set, is told that an answer of several chunks has begun
}

// do returns the body of a successful answer. A refusal is an *httpapi.Error.
func (c *Client) do(ctx context.Context, q call) ([]byte, error) {
	if c.rebinder != nil {
		return c.rebinder.do(ctx, q)
	}
	return c.exchange(ctx, c.url, q)
}

// exchange is do with the proxy at one URL.
func (c *Client) exchange(ctx context.Context, proxy string, q call) ([]byte, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(q.wait+answerMargin, func() { cancel(errSilent) })
	defer silence.Stop()

	req, err := http.NewRequestWithContext(ctx, q.method, proxy+q.path, bytes.NewReader(q.body))
	if err != nil {
		return nil, err
	}
	req.Header.Set(httpapi.ClientHeader, "1")
	lent := c.seen.lend(q.causal)
	if !q.anonymous {
		req.Header.Set(httpapi.TokenHeader, lent.String())
		c.credentials.present(req, q.body)
	}
	if len(q.body) > 0 {
		req.Header.Set("Content-Type", httpapi.BinaryType)
	}
	if !q.writes {
		req.Header["Idempotency-Key"] = nil // not sent; permits a retry on a dead connection
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return nil, unreachable(proxy, err)
	}
	defer resp.Body.Close()
	if token, err := httpapi.ParseToken(resp.Header.Get(httpapi.TokenHeader)); err == nil && !q.anonymous {
		c.seen.redeem(lent, token)
	}
	if resp.StatusCode != http.StatusOK {
		return nil, httpapi.ReadError(resp)
	}
	if q.long != nil && resp.ContentLength > chunk {
		q.long()
	}
	body, err := readBody(proxy, resp, q.limit, silence)
	if err == nil && q.check != nil {
		err = q.check(resp.Header)
	}
	return body, err
}

// readBody allocates for what arrives, not for what is announced, and waits as
// long as there is progress.
func readBody(proxy string, resp *http.Response, limit int64, silence *time.Timer) ([]byte, error) {
	body := bytes.NewBuffer(make([]byte, 0, min(max(resp.ContentLength, 0), chunk)+bytes.MinRead))
	for int64(body.Len()) <= limit {
		if _, err := io.CopyN(body, resp.Body, chunk); errors.Is(err, io.EOF) {
			return body.Bytes(), nil
		} else if err != nil {
			return nil, unreachable(proxy, err)
		}
		silence.Reset(httpapi.TransferTimeout(chunk))
	}
	return nil, fmt.Errorf("%w: the answer from %s is over %d bytes", keyspace.ErrTooLarge, proxy, limit)
}

func unreachable(proxy string, err error) error {
	if e, ok := errors.AsType[*url.Error](err); ok {
		err = e.Err
	}
	return fmt.Errorf("%w at %s: %w", ErrUnreachable, proxy, err)
}

func (c *Client) notAProxy() error { return notAProxy(c.suspect()) }

func notAProxy(proxy string) error {
	return fmt.Errorf("%s does not answer as a LOKO proxy does: check the URL", proxy)
}

func jsonCall(path string) call {
	return call{method: http.MethodGet, path: path, wait: httpapi.ReadTimeout, limit: maxJSONBytes}
}

func getJSONAt[T any](ctx context.Context, c *Client, proxy string, q call) (T, error) {
	var answer T
	body, err := c.exchange(ctx, proxy, q)
	if err == nil && json.Unmarshal(body, &answer) != nil {
		err = notAProxy(proxy)
	}
	return answer, err
}

func getJSON[T any](ctx context.Context, c *Client, path string) (T, error) {
	var answer T
	body, err := c.do(ctx, jsonCall(path))
	if err == nil && json.Unmarshal(body, &answer) != nil {
		err = c.notAProxy()
	}
	return answer, err
}
