package loko

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/api"
)

// Errors of a [Client]. It also returns those of packages keyspace and overlay.
var (
	// ErrUnreachable means that no answer came from the proxy.
	ErrUnreachable = errors.New("cannot reach the proxy")
	// ErrNotReady means that the proxy is still starting or joining.
	ErrNotReady = api.ErrNotReady
	// ErrUntrusted means that the proxy belongs to a tree that is not trusted.
	ErrUntrusted = errors.New("the proxy's tree is not trusted")
	// ErrUnverified means that an answer is not what the owner signed, or leaves
	// out part of what was asked.
	ErrUnverified = errors.New("the proxy's answer failed verification")
	// ErrRollback means that an answer is older than one seen before.
	ErrRollback = errors.New("rollback")
	// ErrFork means that an answer contradicts the history seen before.
	ErrFork = errors.New("fork")
	// ErrEmpty means that the proxy shows no head for a keyspace. That is so
	// before the first change, but nothing signed can prove it.
	ErrEmpty = errors.New("the proxy shows no signed version")
	// ErrNoZone means that no zone of the tree holds a name.
	ErrNoZone = errors.New("no such zone")
	// ErrNoKeyspace means that the directory has no keyspace by a name.
	ErrNoKeyspace = errors.New("no such keyspace")
	// ErrLinkLoop means that links go round, or on for more than [MaxLinks].
	ErrLinkLoop = errors.New("the links do not end")
)

type (
	// Status is a proxy's own account of itself. Nothing in it is verified.
	Status = api.Status
	// A Peer is a proxy, as a [Status] lists it.
	Peer = api.Peer
	// KeyspaceStatus is a keyspace, as a [Status] lists it.
	KeyspaceStatus = api.KeyspaceStatus
)

// ClientOptions adjusts a [Client]. The zero value is ready to use.
type ClientOptions struct {
	// Trees are the only trees to trust. If there are none, the client trusts
	// those in Pins, and if that has none either, the first that it meets.
	Trees []keyspace.ID
	// Pins remembers heads and trusted trees. The default lives in memory.
	Pins *Pins
	// HTTPClient replaces the default, for TLS settings and the like.
	HTTPClient *http.Client
}

// A Client talks to one proxy and believes only what owners have signed.
// It is safe for concurrent use.
type Client struct {
	url   string
	http  *http.Client
	trees []keyspace.ID
	pins  *Pins

	mu       sync.Mutex
	tree     keyspace.ID // the proxy's, once it is found to be trusted
	token    api.Token
	bindings bindings

	credentials credentials
}

// NewClient returns a client of the proxy whose API is at serverURL, such as
// "http://127.0.0.1:8053". A bare HOST:PORT means HTTP. It does not connect.
func NewClient(serverURL string, o ClientOptions) (*Client, error) {
	full := serverURL
	if !strings.Contains(full, "://") {
		full = "http://" + full
	}
	u, err := url.Parse(full)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil || strings.ContainsAny(full, "?#") {
		return nil, fmt.Errorf("%q is not the URL of a proxy's API: write it like http://127.0.0.1:8053", serverURL)
	}
	c := &Client{url: strings.TrimRight(u.String(), "/"), http: o.HTTPClient, trees: slices.Clone(o.Trees), pins: o.Pins}
	if c.http == nil {
		c.http = newHTTPClient()
	}
	if c.pins == nil {
		c.pins = NewPins()
	}
	return c, nil
}

// URL returns the address of the proxy's API.
func (c *Client) URL() string { return c.url }

// Pins returns what the client remembers.
func (c *Client) Pins() *Pins { return c.pins }

// Close releases idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Tree returns the ID of the proxy's directory, if it is trusted.
func (c *Client) Tree(ctx context.Context) (keyspace.ID, error) {
	c.mu.Lock()
	tree := c.tree
	c.mu.Unlock()
	if tree != (keyspace.ID{}) {
		return tree, nil
	}
	answer, err := getJSON[api.Tree](ctx, c, api.TreePath)
	if err != nil {
		return keyspace.ID{}, err
	}
	if tree = answer.Tree; tree == (keyspace.ID{}) {
		return tree, c.notAProxy()
	}
	trusted := c.trees
	if len(trusted) == 0 {
		if trusted, err = c.pins.trustFirst(tree); err != nil {
			return keyspace.ID{}, err
		}
	}
	if !slices.Contains(trusted, tree) {
		return keyspace.ID{}, fmt.Errorf("%w: %s serves tree %s: check the address, or confirm that ID with the operator and trust it", ErrUntrusted, c.url, tree)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tree = tree
	return tree, nil
}

// Status asks the proxy about itself. With locate, it also lists keyspaces and
// where each is hosted.
func (c *Client) Status(ctx context.Context, locate bool) (Status, error) {
	return getJSON[Status](ctx, c, fmt.Sprintf("%s?locate=%t", api.StatusPath, locate))
}
