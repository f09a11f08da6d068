package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// A connection leads to a trusted tree, through one proxy or the best of several.
// It knows whom to blame for an answer that fails verification.
type connection struct {
	exchanger
	url      string
	trees    []keyspace.ID // the only ones to trust, if there are any
	pins     *Pins
	rebinder *rebinder // nil unless the client rebinds
	slow     slowCalls
	warn     func(message string)

	mu   sync.Mutex
	tree keyspace.ID // the proxy's, once it is found to be trusted
}

// do returns the body of a successful answer. A refusal is an *httpapi.Error.
func (c *connection) do(ctx context.Context, q call) ([]byte, error) {
	if !q.parks {
		defer c.slow.note(time.Now())
	}
	if c.rebinder != nil {
		return c.rebinder.do(ctx, q)
	}
	return c.exchange(ctx, c.url, q)
}

// trustedTree is [Client.Tree].
func (c *connection) trustedTree(ctx context.Context) (keyspace.ID, error) {
	c.mu.Lock()
	tree := c.tree
	c.mu.Unlock()
	if tree != (keyspace.ID{}) {
		return tree, nil
	}
	body, err := c.do(ctx, jsonCall(httpapi.TreePath))
	if err != nil {
		return keyspace.ID{}, err
	}
	var answer httpapi.Tree
	if json.Unmarshal(body, &answer) != nil || answer.Tree == (keyspace.ID{}) {
		return keyspace.ID{}, c.notAProxy()
	}
	tree = answer.Tree
	trusted := c.trees
	if len(trusted) == 0 {
		if trusted, err = c.pins.trustFirst(tree); err != nil {
			return keyspace.ID{}, err
		}
	}
	if !slices.Contains(trusted, tree) {
		return keyspace.ID{}, untrusted(c.blame(), tree)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tree = tree
	return tree, nil
}

func untrusted(url string, tree keyspace.ID) error {
	return fmt.Errorf("%w: %s serves tree %s: check the address, or confirm that ID with the operator and trust it",
		ErrUntrusted, url, tree)
}

// blame names the proxy to blame for an answer that is wrong. A client that
// rebinds blames the last to answer, and avoids it for a time.
func (c *connection) blame() string {
	url := c.url
	if r := c.rebinder; r != nil {
		r.locked(func(now time.Duration) {
			url = r.lastAnswered
			r.chooser.Failed(now, url)
		})
	}
	return url
}

// proxies is [Client.Proxies].
func (c *connection) proxies() []string {
	urls := []string{c.url}
	if r := c.rebinder; r != nil {
		r.locked(func(now time.Duration) { urls = r.chooser.Order(now) })
	}
	return urls
}

func (c *connection) notAProxy() error { return notAProxy(c.blame()) }

func (c *connection) unverified(id keyspace.ID, cause error) error {
	if errors.Is(cause, keyspace.ErrPruned) {
		cause = fmt.Errorf("it hides part of what was asked: %w", cause)
	}
	return fmt.Errorf("%w (keyspace %s from %s): %w; use another proxy, and tell the operator",
		ErrUnverified, id, c.blame(), cause)
}

// explainNoRoute is for a request that an older proxy does not know.
func (c *connection) explainNoRoute(err error) error {
	if lacksRoute(err) {
		return httpapi.NewError(fmt.Errorf("%w: %s is of an earlier release: upgrade it",
			keyspace.ErrNotJoint, c.proxies()[0]))
	}
	return err
}

// lacksRoute reports whether the proxy is of a release from before a request.
func lacksRoute(err error) bool {
	refusal, ok := errors.AsType[*httpapi.Error](err)
	return ok && refusal.Code == "not_found"
}

func (c *connection) checkProof(id keyspace.ID, proof keyspace.Proof, spans []keyspace.Span) (*keyspace.State, error) {
	state, err := keyspace.CheckState(id, proof)
	for i := 0; err == nil && i < len(spans); i++ {
		_, err = state.Tree().Scan(spans[i])
	}
	if err != nil {
		return nil, c.unverified(id, err)
	}
	return state, nil
}
