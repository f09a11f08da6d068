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
	causal       bool                    // so it carries all that the client has seen
	wait         time.Duration           // that the proxy may take to answer
	limit        int64                   // on the answer's size
	check        func(http.Header) error // if set, may refuse a successful answer
	anonymous    bool                    // so it carries no token or credential, and takes no token
	parks        bool                    // so a late answer is no sign of trouble
	long         func()                  // if set, is told that an answer of several chunks has begun
	progress     string                  // if set, the path that says whether to go on waiting
}

// An exchanger makes HTTP requests to any proxy, with one client's token.
type exchanger struct {
	http  *http.Client
	token sharedToken
}

// exchange returns the body of a successful answer from the proxy at one URL.
// A refusal is an [*httpapi.Error].
func (e *exchanger) exchange(ctx context.Context, proxy string, q call) (body []byte, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(q.wait+answerMargin, func() { cancel(errSilent) })
	defer silence.Stop()
	if q.progress != "" {
		defer e.followProgress(ctx, proxy, q.progress, func() { silence.Reset(q.wait + answerMargin) })()
	}

	err = e.token.carry(q.causal, func(sent httpapi.Token) (answer httpapi.Token, err error) {
		resp, err := e.send(ctx, proxy, q, sent)
		if err != nil {
			return answer, err
		}
		defer resp.Body.Close()
		if !q.anonymous {
			answer, _ = httpapi.ParseToken(resp.Header.Get(httpapi.TokenHeader)) // a damaged one is empty
		}
		body, err = readAnswer(proxy, q, resp, silence)
		return answer, err
	})
	return body, err
}

func (e *exchanger) send(ctx context.Context, proxy string, q call, token httpapi.Token) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, q.method, proxy+q.path, bytes.NewReader(q.body))
	if err != nil {
		return nil, err
	}
	req.Header.Set(httpapi.ClientHeader, "1")
	if !q.anonymous {
		req.Header.Set(httpapi.TokenHeader, token.String())
		signRequest(req, q.body)
	}
	if len(q.body) > 0 {
		req.Header.Set("Content-Type", httpapi.BinaryType)
	}
	if !q.writes {
		req.Header["Idempotency-Key"] = nil // not sent; permits a retry on a dead connection
	}
	resp, err := e.http.Do(req)
	if err != nil {
		return nil, unreachable(proxy, err)
	}
	return resp, nil
}

func readAnswer(proxy string, q call, resp *http.Response, silence *time.Timer) ([]byte, error) {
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

func notAProxy(proxy string) error {
	return fmt.Errorf("%s does not answer as a LOKO proxy does: check the URL", proxy)
}

func jsonCall(path string) call {
	return call{method: http.MethodGet, path: path, wait: httpapi.ReadTimeout, limit: maxJSONBytes}
}

func getJSON[T any](ctx context.Context, e *exchanger, proxy string, q call) (T, error) {
	var answer T
	body, err := e.exchange(ctx, proxy, q)
	if err == nil && json.Unmarshal(body, &answer) != nil {
		err = notAProxy(proxy)
	}
	return answer, err
}
