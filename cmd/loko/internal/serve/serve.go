// Package serve runs a proxy on behalf of a home: it founds a tree with the
// home's keys, applies zone files with them, and lets client commands find it.
package serve

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"

	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/signer"
)

// retryPause separates attempts to apply zone files to a tree that is not answering.
const retryPause = time.Second

// A Server is a proxy that a home knows of.
type Server struct {
	*loko.Proxy
	home     home.Home
	log      *slog.Logger
	withdraw func()
}

// Start starts a proxy. Keys are made only if it founds a tree.
func Start(ctx context.Context, h home.Home, config loko.ProxyConfig) (*Server, error) {
	var keys *signer.Keys
	config.Found = func() (_ *keyspace.Change, _ ed25519.PrivateKey, err error) {
		if keys, err = signer.EnsureKeys(h.Keys()); err != nil {
			return nil, nil, err
		}
		return keys.Found()
	}
	proxy, err := loko.StartProxy(ctx, config)
	if err != nil {
		return nil, err
	}
	s := &Server{Proxy: proxy, home: h, log: config.Logger}
	if proxy.Founded() {
		s.log.Info("founded a new tree; back up its seed, without which nothing can be changed", "seed", keys.Path())
	}
	if err = loko.OpenPins(h.Pins()).Trust(proxy.Tree()); err == nil {
		s.withdraw, err = h.Announce(config.Data, proxy.APIURL(), config.APICertFile, proxy.IsRoot())
	}
	if err != nil {
		// A proxy needs nothing from its home, which may well be read-only.
		s.withdraw = func() {}
		s.log.Warn("client commands will need --server, as LOKO_HOME cannot be written", "error", err)
	}
	s.log.Info("listening", "dns", proxy.DNSAddrs(), "api", proxy.APIURL(), "overlay", proxy.OverlayAddr(), "tree", proxy.Tree())
	return s, nil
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
	keys, err := signer.OpenKeys(s.home.Keys())
	if err != nil {
		return nil, nil, err
	}
	client, err := s.NewClient()
	if err != nil {
		return nil, nil, err
	}
	return signer.New(keys, client), client.Close, nil
}

// Apply applies the files that have changed since they were last applied. It
// outwaits a tree that does not answer, since giving up would take DNS down.
func (s *Server) Apply(ctx context.Context, files ...*signer.ZoneFile) error {
	if len(files) == 0 {
		return nil
	}
	owner, release, err := s.Signer()
	if err != nil {
		return err
	}
	defer release()
	for {
		results, err := owner.Apply(ctx, signer.ApplyOptions{SkipUnchanged: true}, files...)
		if err == nil {
			s.logApplied(results)
		}
		if !transient(err) {
			return err
		}
		s.log.Warn("cannot apply the zone files yet", "error", err)
		select {
		case <-time.After(retryPause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func transient(err error) bool {
	return errors.Is(err, overlay.ErrUnavailable) || errors.Is(err, overlay.ErrUnknown) ||
		errors.Is(err, overlay.ErrBusy) || errors.Is(err, loko.ErrNotReady)
}

func (s *Server) logApplied(results []signer.Result) {
	changed := 0
	for _, r := range results {
		for _, warning := range r.Warnings {
			s.log.Warn(warning)
		}
		if r.Changed {
			changed++
			s.log.Debug("applied a zone file", "zone", r.Name, "version", r.Version, "serial", r.Serial)
		}
	}
	s.log.Info("zone files", "applied", changed, "unchanged", len(results)-changed)
}

// A Task runs beside a proxy, with the home's keys, until ctx ends.
type Task func(ctx context.Context, owner *signer.Signer, started func()) error

// attend runs a task, which may be nil, until ctx ends.
func (s *Server) attend(ctx context.Context, task Task, started func()) error {
	if task == nil {
		started()
		<-ctx.Done()
		return nil
	}
	owner, release, err := s.Signer()
	if err != nil {
		return err
	}
	defer release()
	return task(ctx, owner, started)
}

// Run serves until ctx ends, which is no error. The proxy's /readyz fails until
// the files are applied and the task, if there is one, has started.
func Run(ctx context.Context, h home.Home, config loko.ProxyConfig, files []*signer.ZoneFile, task Task) error {
	if config.Join != "" && task != nil {
		if _, err := signer.OpenKeys(h.Keys()); err != nil {
			return fmt.Errorf("a proxy that joins gets no keys, so leave the signer out, or run it where the keys are: %w", err)
		}
	}
	if config.Join != "" && len(files) > 0 {
		// Finding this out later would have used up the invite.
		if _, err := signer.OpenKeys(h.Keys()); err != nil {
			return fmt.Errorf("a proxy that joins gets its zones from the tree, so leave the zone files out; to apply them it would need their owner's key: %w", err)
		}
	}
	prepared := make(chan struct{})
	config.Prepared = prepared
	s, err := Start(ctx, h, config)
	if err != nil {
		return unlessInterrupted(ctx, err)
	}
	if err = s.WaitReady(ctx); err == nil {
		err = s.Apply(ctx, files...)
	}
	if err == nil {
		err = s.attend(ctx, task, func() {
			close(prepared)
			s.log.Info("ready")
			// Queries allocate nothing, so no collection would come to clear up after loading.
			go debug.FreeOSMemory()
		})
		s.log.Info("stopping")
	}
	return errors.Join(unlessInterrupted(ctx, err), s.Close())
}

// unlessInterrupted drops an error that came of being told to stop.
func unlessInterrupted(ctx context.Context, err error) error {
	select {
	case <-ctx.Done():
		return nil
	default:
		return err
	}
}
