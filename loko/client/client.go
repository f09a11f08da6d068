package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/loko-dns/loko/internal/apitls"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
)

// Errors of a [Client]. It also returns those of packages keyspace and overlay.
var (
	// ErrUnreachable means that no answer came from the proxy.
	ErrUnreachable = errors.New("cannot reach the proxy")
	// ErrNotReady means that the proxy is still starting or joining.
	ErrNotReady = httpapi.ErrNotReady
	// ErrNotAllowed means that the proxy keeps its API to other networks. Nothing was applied.
	ErrNotAllowed = httpapi.ErrNotAllowed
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
	// ErrNoView means that the directory has no view by a name.
	ErrNoView = view.ErrUnknown
	// ErrNoKeyspace means that the directory has no keyspace by a name.
	ErrNoKeyspace = errors.New("no such keyspace")
	// ErrLinkLoop means that links go round, or on for more than [MaxLinks].
	ErrLinkLoop = errors.New("the links do not end")
)

type (
	// Status is a proxy's own report on itself. Nothing in it is verified.
	Status = httpapi.Status
	// A Peer is a proxy, as a [Status] lists it.
	Peer = httpapi.Peer
	// KeyspaceStatus is a keyspace, as a [Status] lists it.
	KeyspaceStatus = httpapi.KeyspaceStatus
)

// Options adjusts a [Client]. The zero value is ready to use.
type Options struct {
	// Trees are the only trees to trust. If there are none, the client trusts
	// those in Pins, and if that has none either, the first that it meets.
	Trees []keyspace.ID
	// Pins remembers heads and trusted trees. The default lives in memory.
	Pins *Pins
	// HTTPClient replaces the default, for TLS settings and the like.
	HTTPClient *http.Client
	// Rebind lets the client move to another proxy of the tree when its own is
	// slow or down, keeping its token and pins. See docs/reference/rebinding.md.
	Rebind bool
	// Fallbacks are the URLs of more proxies to start from. They need Rebind.
	Fallbacks []string
	// Causal has each change wait until all that the client has seen is on every
	// edge, so that whoever sees the change also sees that. See docs/reference/transactions.md.
	Causal bool
	// Warn is told when a read goes on although a check could not be made, and which
	// proxy a slow write has waited for. The default is [slog.Warn].
	Warn func(message string)
}

// A Client talks to a proxy and believes only what owners have signed.
// It is safe for concurrent use.
type Client struct {
	*session
	view view.Name
}

// A session is what a client shares with those that [Client.InView] makes of it.
type session struct {
	conn        connection
	credentials credentials
	heads       headLog
	pins        pinChecker
	submitter   submitter
	blobs       blobs
	bindings    bindings
}

// New returns a client of the proxy whose API is at serverURL, such as
// "http://127.0.0.1:8053". A bare HOST:PORT means HTTP. It does not connect.
func New(serverURL string, o Options) (*Client, error) {
	if len(o.Fallbacks) > 0 && !o.Rebind {
		return nil, errors.New("a client uses fallbacks only if it rebinds: set Rebind too")
	}
	given := append([]string{serverURL}, o.Fallbacks...)
	if len(given) > httpapi.MaxReferred {
		return nil, fmt.Errorf("%d proxies are too many to start from: give at most %d",
			len(given), httpapi.MaxReferred)
	}
	for i := range given {
		var err error
		if given[i], err = apiURL(given[i]); err != nil {
			return nil, err
		}
	}
	if o.Warn == nil {
		o.Warn = func(message string) { slog.Warn(message) }
	}
	o.HTTPClient = cmp.Or(o.HTTPClient, apitls.SystemClient())
	o.Pins = cmp.Or(o.Pins, NewPins())
	c := &Client{session: &session{conn: connection{
		exchanger: exchanger{http: o.HTTPClient}, url: given[0], trees: slices.Clone(o.Trees), pins: o.Pins,
		warn: o.Warn,
	}}}
	c.credentials = credentials{conn: &c.conn, client: c}
	c.heads = headLog{conn: &c.conn, credentials: &c.credentials}
	c.pins = pinChecker{store: o.Pins.store, conn: &c.conn, heads: c.heads, warn: o.Warn}
	c.blobs = blobs{conn: &c.conn, credentials: &c.credentials}
	local, _ := o.HTTPClient.Transport.(*httpapi.InProcess)
	c.submitter = submitter{
		conn: &c.conn, credentials: &c.credentials, heads: c.heads, pins: &c.pins, causal: o.Causal, local: local,
	}
	if o.Rebind {
		c.conn.http = new(*o.HTTPClient)
		c.conn.http.CheckRedirect = apitls.RefuseRedirect
		c.conn.rebinder = newRebinder(&c.conn.exchanger, c, given)
	}
	return c, nil
}

func apiURL(serverURL string) (string, error) {
	full := serverURL
	if !strings.Contains(full, "://") {
		full = "http://" + full
	}
	u, err := url.Parse(full)
	if err != nil || !isWebAddress(u) || strings.ContainsAny(full, "?#") {
		return "", fmt.Errorf("%q is not the URL of a proxy's API: write it like http://127.0.0.1:8053", serverURL)
	}
	return strings.TrimRight(u.String(), "/"), nil
}

func isWebAddress(u *url.URL) bool {
	return (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != "" && u.User == nil
}

// URL returns the address of the proxy's API, as given to [New].
func (c *Client) URL() string { return c.conn.url }

// Proxies returns the URLs that the client may use: the one that it is bound to,
// and then the others from the best down. Only with [Options.Rebind] are there several.
func (c *Client) Proxies() []string { return c.conn.proxies() }

// Tree returns the ID of the proxy's directory, if it is trusted.
func (c *Client) Tree(ctx context.Context) (keyspace.ID, error) { return c.conn.trustedTree(ctx) }

// Pins returns what the client remembers.
func (c *Client) Pins() *Pins { return c.conn.pins }

// Close releases idle connections, and ends the probing of other proxies.
func (c *Client) Close() {
	if c.conn.rebinder != nil {
		c.conn.rebinder.close()
	}
	c.conn.http.CloseIdleConnections()
}

// Status asks the proxy at [Client.URL] about itself. With locate, it also lists
// keyspaces and where each is hosted.
func (c *Client) Status(ctx context.Context, locate bool) (Status, error) {
	path := fmt.Sprintf("%s?locate=%t", httpapi.StatusPath, locate)
	return getJSON[Status](ctx, &c.conn.exchanger, c.conn.url, jsonCall(path))
}
