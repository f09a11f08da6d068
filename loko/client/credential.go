package client

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// A Keyring finds the means to read private keyspaces.
type Keyring interface {
	// Credential returns a credential for a keyspace and its reader's key, or a
	// nil key if it has none. It may use the client to read the directory.
	Credential(ctx context.Context, c *Client, id keyspace.ID) (keyspace.Credential, ed25519.PrivateKey, error)
}

// AddKeyring has the client turn to k, after those added before, when a read is
// refused with [keyspace.ErrPrivate]. A credential is used until it is refused
// in turn, and is sent only with requests for its own keyspace.
func (c *Client) AddKeyring(k Keyring) { c.credentials.add(k) }

// A grant is a credential with the key that can use it.
type grant struct {
	keyspace.Credential
	reader ed25519.PrivateKey
}

type grantKey struct{}

// credentials signs the requests that private keyspaces refuse otherwise.
type credentials struct {
	conn   *connection
	client *Client // for the keyrings to read with

	grants cache[keyspace.ID, *grant] // those that last worked

	mu       sync.Mutex
	keyrings []Keyring
}

func (c *credentials) add(k Keyring) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !reflect.ValueOf(k).Comparable() || !slices.Contains(c.keyrings, k) {
		c.keyrings = append(c.keyrings, k)
	}
}

// doFor is [connection.do] for a request about one keyspace. While that is refused, it asks
// again with each keyring's credential.
func (c *credentials) doFor(ctx context.Context, id keyspace.ID, q call) ([]byte, error) {
	body, err := c.conn.do(c.remembered(ctx, id), q)
	if !errors.Is(err, keyspace.ErrPrivate) || isAnonymous(ctx) {
		return body, err
	}
	for _, keyring := range c.all() {
		// Anonymous, or a proxy that called its directory private would cause a loop.
		credential, reader, findErr := keyring.Credential(anonymously(ctx), c.client, id)
		if findErr != nil {
			return nil, fmt.Errorf("find a credential for keyspace %s: %w", id, findErr)
		}
		if len(reader) != ed25519.PrivateKeySize || credential.Keyspace != id {
			continue
		}
		g := &grant{credential, reader}
		body, err = c.conn.do(context.WithValue(ctx, grantKey{}, []*grant{g}), q)
		if !errors.Is(err, keyspace.ErrPrivate) {
			c.grants.put(id, g)
			return body, err
		}
	}
	return body, fmt.Errorf("%s: %w", id, err)
}

// doForAll is doFor about several keyspaces. A refusal does not say which of them
// needs a credential, so each is then tried alone.
func (c *credentials) doForAll(ctx context.Context, ids []keyspace.ID, q call) ([]byte, error) {
	body, err := c.conn.do(c.remembered(ctx, ids...), q)
	if !errors.Is(err, keyspace.ErrPrivate) {
		return body, err
	}
	for _, id := range ids {
		if _, err := c.doFor(ctx, id, proofCall(id, keyspace.Level{Kind: keyspace.Fresh}, nil)); err != nil {
			return nil, err
		}
	}
	return c.conn.do(c.remembered(ctx, ids...), q)
}

func (c *credentials) all() []Keyring {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.keyrings
}

// remembered returns a context that carries the grants that last worked, if any did.
func (c *credentials) remembered(ctx context.Context, ids ...keyspace.ID) context.Context {
	var grants []*grant
	for _, id := range ids {
		if g, ok := c.grants.get(id); ok {
			grants = append(grants, g)
		}
	}
	if grants == nil || isAnonymous(ctx) {
		return ctx
	}
	return context.WithValue(ctx, grantKey{}, grants)
}

// signRequest signs a request for the keyspaces whose grants its context carries.
func signRequest(req *http.Request, body []byte) {
	grants, ok := req.Context().Value(grantKey{}).([]*grant)
	if !ok {
		return
	}
	// What the client's URL puts before the API's own path, the proxy never sees.
	target := req.URL.RequestURI()
	target = target[max(strings.LastIndex(target, "/v1/"), 0):]
	for _, g := range grants {
		if strings.Contains(target, g.Keyspace.String()) {
			req.Header.Add(httpapi.CredentialHeader,
				httpapi.SignRequest(g.Credential, g.reader, time.Now(), req.Method, target, body))
		}
	}
}

type anonymousKey struct{}

// anonymously returns a context whose reads present no credential, for the reads that look for one.
func anonymously(ctx context.Context) context.Context {
	return context.WithValue(ctx, anonymousKey{}, true)
}

func isAnonymous(ctx context.Context) bool { return ctx.Value(anonymousKey{}) != nil }
