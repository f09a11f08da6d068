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

	"github.com/loko-dns/loko/internal/anonymous"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// maxPasses bounds the private keyspaces whose credential a client remembers.
const maxPasses = 1024

// A Keyring finds the means to read private keyspaces.
type Keyring interface {
	// Credential returns a credential for a keyspace and its reader's key, or a
	// nil key if it has none. It may use the client to read the directory.
	Credential(ctx context.Context, c *Client, id keyspace.ID) (keyspace.Credential, ed25519.PrivateKey, error)
}

// AddKeyring has the client turn to k, after those added before, when a read is
// refused with [keyspace.ErrPrivate]. A credential is used until it is refused
// in turn, and is sent only with requests for its own keyspace.
func (c *Client) AddKeyring(k Keyring) {
	c.credentials.mu.Lock()
	defer c.credentials.mu.Unlock()
	if !reflect.ValueOf(k).Comparable() || !slices.Contains(c.credentials.keyrings, k) {
		c.credentials.keyrings = append(c.credentials.keyrings, k)
	}
}

// A pass is a credential with the key that can use it.
type pass struct {
	keyspace.Credential
	reader ed25519.PrivateKey
}

type passKey struct{}

type credentials struct {
	mu       sync.Mutex
	keyrings []Keyring
	passes   map[keyspace.ID]*pass // those that last worked
}

// doFor is do for a request about one keyspace. While that is refused, it asks
// again with each keyring's credential.
func (c *Client) doFor(ctx context.Context, id keyspace.ID, q call) ([]byte, error) {
	body, err := c.do(c.credentials.remembered(ctx, id), q)
	if !errors.Is(err, keyspace.ErrPrivate) || anonymous.Is(ctx) {
		return body, err
	}
	for _, keyring := range c.credentials.all() {
		// Anonymous, or a proxy that called its directory private would cause a loop.
		credential, reader, findErr := keyring.Credential(anonymous.With(ctx), c, id)
		if findErr != nil {
			return nil, fmt.Errorf("find a credential for keyspace %s: %w", id, findErr)
		}
		if len(reader) != ed25519.PrivateKeySize || credential.Keyspace != id {
			continue
		}
		p := &pass{credential, reader}
		if body, err = c.do(context.WithValue(ctx, passKey{}, []*pass{p}), q); !errors.Is(err, keyspace.ErrPrivate) {
			c.credentials.keep(p)
			return body, err
		}
	}
	return body, fmt.Errorf("%s: %w", id, err)
}

// doForAll is doFor about several keyspaces. A refusal does not say which of them
// needs a credential, so each is then tried alone.
func (c *Client) doForAll(ctx context.Context, ids []keyspace.ID, q call) ([]byte, error) {
	body, err := c.do(c.credentials.remembered(ctx, ids...), q)
	if !errors.Is(err, keyspace.ErrPrivate) {
		return body, err
	}
	for _, id := range ids {
		if _, err := c.doFor(ctx, id, proofCall(id, keyspace.Level{Kind: keyspace.Fresh}, nil)); err != nil {
			return nil, err
		}
	}
	return c.do(c.credentials.remembered(ctx, ids...), q)
}

func (c *credentials) all() []Keyring {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.keyrings
}

// remembered returns a context that carries the passes that last worked, if any did.
func (c *credentials) remembered(ctx context.Context, ids ...keyspace.ID) context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	var passes []*pass
	for _, id := range ids {
		if p := c.passes[id]; p != nil {
			passes = append(passes, p)
		}
	}
	if passes == nil || anonymous.Is(ctx) {
		return ctx
	}
	return context.WithValue(ctx, passKey{}, passes)
}

func (c *credentials) keep(p *pass) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.passes == nil || len(c.passes) >= maxPasses {
		c.passes = map[keyspace.ID]*pass{}
	}
	c.passes[p.Keyspace] = p
}

// present signs a request for the keyspaces whose passes its context carries.
func (*credentials) present(req *http.Request, body []byte) {
	passes, ok := req.Context().Value(passKey{}).([]*pass)
	if !ok {
		return
	}
	// What the client's URL puts before the API's own path, the proxy never sees.
	target := req.URL.RequestURI()
	target = target[max(strings.LastIndex(target, "/v1/"), 0):]
	for _, p := range passes {
		if strings.Contains(target, p.Keyspace.String()) {
			req.Header.Add(httpapi.CredentialHeader, httpapi.SignRequest(p.Credential, p.reader, time.Now(), req.Method, target, body))
		}
	}
}
