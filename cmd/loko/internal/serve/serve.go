// Package serve runs a proxy on behalf of a home: it starts a new tree with the
// home's keys, applies zone files with them, and lets client commands find it.
package serve

import (
	"context"
	"crypto/ed25519"
	"log/slog"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/cmd/loko/internal/zonesync"
	"github.com/loko-dns/loko/internal/format/invite"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

// A Server is a proxy that a home knows of.
type Server struct {
	*loko.Proxy
	home     home.Home
	log      *slog.Logger
	withdraw func()
}

// Start starts a proxy. Keys are made only if it starts a new tree.
func Start(ctx context.Context, h home.Home, config loko.ProxyConfig) (*Server, error) {
	g, err := newGuard(h, config)
	if err != nil {
		return nil, err
	}
	var keys *signer.Keys
	config.Found = func() (*keyspace.Change, ed25519.PrivateKey, error) {
		warning, err := g.checkNewTree()
		if err != nil {
			return nil, nil, err
		}
		if keys, err = signer.EnsureKeys(h.Keys()); err != nil {
			return nil, nil, usage.Misconfigured(err)
		}
		if warning != "" {
			config.Logger.Warn(warning)
		}
		return keys.Found()
	}
	config.OnMembers = g.saveMembers
	firstJoin := joinsFirstTime(g, config)
	proxy, err := loko.StartProxy(ctx, config)
	if err != nil {
		return nil, err
	}
	s := &Server{Proxy: proxy, home: h, log: config.Logger}
	if proxy.Founded() {
		s.log.Info("founded a new tree; back up its seed, without which nothing can be changed", "seed", keys.Path())
		s.log.Info(SeedAdvice(h))
	}
	if proxy.Founded() || firstJoin {
		if err := zonesync.CreateLedger(config.Data, proxy.Tree()); err != nil {
			s.log.Warn(err.Error())
		}
	}
	s.withdraw = s.announce(config)
	s.log.Info("listening",
		"dns", proxy.DNSAddrs(), "api", proxy.APIURL(), "overlay", proxy.OverlayAddr(), "tree", proxy.Tree())
	return s, nil
}

// SeedAdvice says how to keep a home's seed safe.
func SeedAdvice(h home.Home) string {
	return "to keep the seed safe, run `" + console.Command("loko", "key", "backup", "keys.age", "--home", string(h)) +
		"` and move keys.age off this machine"
}

// joinsFirstTime reports whether a proxy is about to join a tree for the first time.
// One that rejoins after losing its folder may have applied its files before.
func joinsFirstTime(g guard, config loko.ProxyConfig) bool {
	v, err := invite.Parse(config.Join)
	if err != nil {
		return false
	}
	tree, err := config.Tree()
	return err == nil && tree == keyspace.ID{} && !g.usedBefore(v.Tree)
}

// Close leaves the tree in good order.
func (s *Server) Close() error {
	s.withdraw()
	return s.Proxy.Close()
}

// Signer returns a signer with the home's keys that talks to this proxy, and a
// function that releases it. Its pins stay in memory: it reads from its own
// process, and thousands of zones would make thousands of files.
func (s *Server) Signer() (_ *signer.Signer, release func(), err error) {
	keys, client, err := s.connect()
	if err != nil {
		return nil, nil, err
	}
	return signer.New(keys, client), client.Close, nil
}

// connect returns the home's keys, and a client of this proxy.
func (s *Server) connect() (*signer.Keys, *loko.Client, error) {
	keys, err := signer.OpenKeys(s.home.Keys())
	if err != nil {
		return nil, nil, err
	}
	client, err := s.NewClient()
	return keys, client, err
}
