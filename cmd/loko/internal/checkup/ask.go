package checkup

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
)

const (
	// answerTimeout is how long a proxy has to ask its members and to answer.
	answerTimeout = 2 * httpapi.HealthTimeout
	maxAnswer     = 16 << 20
)

// Run asks the first of some proxies that answers. One that is dead or frozen is a problem,
// and any other failure to ask is an error.
func Run(ctx context.Context, client *http.Client, urls []string) (Result, error) {
	r := newResult()
	for i, url := range urls {
		h, err := proxy{client, url}.health(ctx)
		op, _ := errors.AsType[*net.OpError](err)
		switch {
		case err == nil:
			r.judge(h, time.Now())
			return r, nil
		case ctx.Err() != nil:
			return r, ctx.Err()
		case errors.Is(err, context.DeadlineExceeded):
			r.add(Frozen, url, "the proxy at %s is frozen, or its packets are lost (no answer in %v): "+
				"check its process, its machine and the network", url, answerTimeout)
		case op != nil:
			r.add(Dead, url, "the proxy at %s is dead, or out of reach (%v): start it, or check the address", url, op)
		case errors.Is(err, httpapi.ErrNotReady):
			r.add(Stale, url, "the proxy at %s has yet to join its tree: check its log", url)
		case errors.Is(err, httpapi.ErrNotAllowed) && i < len(urls)-1: // the next may let this client in
		default:
			return r, err
		}
	}
	r.skip(restOfTree)
	return r, nil
}

const restOfTree = "the rest of the tree: ask another proxy with --server URL"

// NoProxy is the result when there is no proxy to ask.
func NoProxy(why error) Result {
	r := newResult()
	r.add(Dead, "", "the proxy is dead, or was never started: %v", why)
	r.skip(restOfTree)
	return r
}

type proxy struct {
	client *http.Client
	url    string
}

func (p proxy) health(ctx context.Context) (httpapi.Health, error) {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	h, err := get[httpapi.Health](ctx, p, httpapi.HealthPath)
	if errors.Is(err, httpapi.ErrNotFound) {
		h, err = p.earlierHealth(ctx)
	}
	if err == nil && h.Self == (httpapi.Health{}).Self {
		err = p.notAProxy()
	}
	return h, err
}

func (p proxy) notAProxy() error {
	return fmt.Errorf("%s does not answer as a LOKO proxy does: check the URL", p.url)
}

func get[T httpapi.Health | httpapi.Status | overview](ctx context.Context, p proxy, path string) (answer T, _ error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, p.url+path, nil)
	if err != nil {
		return answer, err
	}
	req.Header.Set(httpapi.ClientHeader, "1")
	resp, err := p.client.Do(req)
	if err != nil {
		return answer, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return answer, httpapi.ReadError(resp)
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswer))
	if err == nil && json.Unmarshal(body, &answer) != nil {
		err = p.notAProxy()
	}
	return answer, err
}
