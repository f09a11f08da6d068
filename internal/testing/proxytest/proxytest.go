// Package proxytest starts trees of real proxies in a test's own process, on
// loopback sockets and temporary folders. They stop when the test ends.
package proxytest

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

// startTimeout is generous because tests run on loaded machines.
const startTimeout = time.Minute

// An Option adjusts a proxy before it starts.
type Option func(*loko.ProxyConfig)

// A Tree is a root proxy, those that have joined it, and their operator.
type Tree struct {
	Home    string // the folder of the operator's seed
	Keys    *signer.Keys
	Root    *Proxy
	Proxies []*Proxy // the root first

	t       testing.TB
	options []Option
}

// A Proxy is a running proxy, with a client and the operator's signer on it.
type Proxy struct {
	*loko.Proxy
	Config loko.ProxyConfig
	Client *loko.Client
	Signer *signer.Signer

	tree *Tree
	stop func() error
}

// New founds a tree. The options apply to all its proxies.
func New(t testing.TB, options ...Option) *Tree {
	t.Helper()
	tree := &Tree{Home: t.TempDir(), t: t, options: options}
	var err error
	tree.Keys, err = signer.EnsureKeys(tree.Home)
	tree.check(err)
	tree.Root = tree.add(func(c *loko.ProxyConfig) { c.Found = tree.Keys.Found })
	return tree
}

// Join adds a proxy under parent, and waits until it has caught up.
func (tree *Tree) Join(parent *Proxy, options ...Option) *Proxy {
	tree.t.Helper()
	token, err := parent.Signer.Invite(tree.t.Context(), time.Hour)
	tree.check(err)
	return tree.add(append([]Option{func(c *loko.ProxyConfig) { c.Join = token }}, options...)...)
}

func (tree *Tree) add(options ...Option) *Proxy {
	tree.t.Helper()
	const anyPort = "127.0.0.1:0"
	p := &Proxy{tree: tree, Config: loko.ProxyConfig{
		Data: tree.t.TempDir(), DNS: []string{anyPort}, API: anyPort, Overlay: anyPort,
		Name: fmt.Sprint("proxy-", len(tree.Proxies)), Workers: 1, Logger: slog.New(slog.DiscardHandler),
	}}
	for _, adjust := range slices.Concat(tree.options, options) {
		adjust(&p.Config)
	}
	p.Start()
	tree.Proxies = append(tree.Proxies, p)
	return p
}

// Start runs a proxy again after [Proxy.Stop], with the same folder and overlay
// address. Its other addresses, its client and its signer are new.
func (p *Proxy) Start() {
	t := p.tree.t
	t.Helper()
	proxy, err := loko.StartProxy(t.Context(), p.Config)
	p.tree.check(err)
	stop := sync.OnceValue(proxy.Close)
	t.Cleanup(func() {
		if err := stop(); err != nil {
			t.Errorf("closing %s: %v", p.Config.Name, err)
		}
	})
	p.Proxy, p.stop, p.Config.Overlay = proxy, stop, proxy.OverlayAddr()

	ctx, cancel := context.WithTimeout(t.Context(), startTimeout)
	defer cancel()
	p.tree.check(proxy.WaitReady(ctx))
	p.Client = p.NewClient()
	p.Signer = signer.New(p.tree.Keys, p.Client)
}

// Stop closes the proxy in good order.
func (p *Proxy) Stop() {
	p.tree.t.Helper()
	p.tree.check(p.stop())
}

// NewClient returns a client that trusts the tree and has pinned nothing.
func (p *Proxy) NewClient() *loko.Client {
	p.tree.t.Helper()
	client, err := loko.NewClient(p.APIURL(), loko.ClientOptions{Trees: []keyspace.ID{p.Tree()}})
	p.tree.check(err)
	p.tree.t.Cleanup(client.Close)
	return client
}

// Apply applies the text of a zone file through the root.
func (tree *Tree) Apply(origin, text string) signer.Result {
	tree.t.Helper()
	results, err := tree.Root.Signer.Apply(tree.t.Context(), signer.ApplyOptions{}, ZoneFile(tree.t, origin, text))
	tree.check(err)
	return results[0]
}

// ZoneFile reads the text of a zone file.
func ZoneFile(t testing.TB, origin, text string) *signer.ZoneFile {
	t.Helper()
	path := filepath.Join(t.TempDir(), "zone")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	file, err := signer.ReadZoneFile(path, origin)
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func (tree *Tree) check(err error) {
	tree.t.Helper()
	if err != nil {
		tree.t.Fatal(err)
	}
}
