package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/signer/internal/exchange"
	"github.com/loko-dns/loko/signer/internal/follow"
	"github.com/loko-dns/loko/signer/internal/health"
	"github.com/loko-dns/loko/signer/internal/inbox"
)

// stopGrace is how long changes under way may take once the daemon is told to stop.
const stopGrace = 5 * time.Second

// A Runner starts and stops a daemon's tasks, as its settings call for them.
type Runner struct {
	daemon      *daemon
	life        context.Context
	stop        context.CancelFunc
	stopWriting context.CancelFunc
	lasting     sync.WaitGroup // the tasks that no setting affects

	mu        sync.Mutex
	server    *exchange.Server // nil while nothing calls for one
	servers   taskSet[*exchange.Server]
	followers taskSet[*follow.Follower]
	monitors  taskSet[*health.Monitor]
}

// Start starts a daemon, which takes no more requests once ctx ends. Close it even then.
func Start(ctx context.Context, parts Parts, c Config) (*Runner, error) {
	first, err := newSettings(c)
	if err != nil {
		return nil, err
	}
	d := &daemon{parts: parts, log: cmp.Or(c.Logger, slog.New(slog.DiscardHandler))}
	d.settings.Store(new(settings))
	r := newRunner(ctx, d)
	if err := r.adopt(first); err != nil {
		r.Close()
		return nil, err
	}
	addr := r.addr()
	followers := func() map[string]*follow.Follower { return d.settings.Load().followers.Zones }
	editors := &inbox.Inbox{
		Client: parts.Client, Finder: parts.Finder, Judge: d.judge, Log: d.log,
		Alongside: follow.Reporter{Post: parts.Client.Post, Followers: followers, Log: d.log}.Run,
		AddsZones: func() bool { return len(followers()) > 0 },
	}
	watcher := keyWatcher{ring: parts.Finder.Keys, reloadTSIG: r.reloadTSIG, log: d.log}
	for _, run := range []func(context.Context){d.resign, editors.Run, watcher.run} {
		r.lasting.Go(func() { run(r.life) })
	}
	if c.Ready != nil {
		c.Ready(addr)
	}
	return r, nil
}

func newRunner(ctx context.Context, d *daemon) *Runner {
	r := &Runner{daemon: d}
	r.life, r.stop = context.WithCancel(ctx)
	// Writes belong to no task, so one that has begun outlasts any reload.
	writing, stopWriting := context.WithCancel(context.WithoutCancel(ctx))
	r.stopWriting = stopWriting
	context.AfterFunc(r.life, func() { time.AfterFunc(stopGrace, stopWriting) })
	d.writers = &writers{parts: d.parts, log: d.log, ctx: writing, queues: make(map[string]*queue)}

	r.servers.run = func(ctx context.Context, s *exchange.Server) {
		s.Serve(ctx, func(request exchange.Request) func() []byte { return d.handle(writing, request) })
	}
	r.followers.run = func(ctx context.Context, f *follow.Follower) { f.Run(ctx, d.publish, d.log) }
	r.monitors.run = func(ctx context.Context, m *health.Monitor) { m.Run(ctx, d.editName, d.log) }
	return r
}

// Reload is signer.Daemon.Reload.
func (r *Runner) Reload(c Config) error {
	next, err := newSettings(c)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.life.Err() != nil {
		return errors.New("the signer has stopped")
	}
	return r.adopt(next)
}

// reloadTSIG reads the TSIG keys of the present settings again, and takes them up if they have changed.
func (r *Runner) reloadTSIG() (changed bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.daemon.settings.Load()
	if changed, err := now.keysChanged(); !changed || r.life.Err() != nil {
		return false, err
	}
	next, err := newSettings(now.config)
	if err != nil {
		return false, err
	}
	return true, r.adopt(next)
}

// adopt puts new settings in force, or else changes nothing.
func (r *Runner) adopt(next *settings) error {
	old := r.daemon.settings.Load()
	if err := r.bind(old.listen(), next.listen()); err != nil {
		return err
	}
	next.inherit(old)
	r.daemon.settings.Store(next)

	var servers []*exchange.Server
	if r.server != nil {
		servers = append(servers, r.server)
	}
	r.servers.keep(r.life, slices.Values(servers))
	r.followers.keep(r.life, maps.Values(next.followers.Zones))
	r.monitors.keep(r.life, maps.Values(next.monitors))
	c := next.config
	r.daemon.log.Info("the signer is running", "listen", cmp.Or(r.addr(), "nowhere"),
		"grants", len(c.Allow), "followed", len(c.Follow), "checks", len(c.Checks))
	return nil
}

// bind opens the sockets for a changed address. The old ones close when their task ends.
func (r *Runner) bind(old, next string) error {
	switch next {
	case old:
		return nil
	case "":
		r.server = nil
		return nil
	}
	server, err := exchange.Listen(next)
	if err != nil && old != "" {
		return fmt.Errorf("the signer cannot listen: %w: choose another address, "+
			"or restart if this one overlaps %s", err, old)
	} else if err != nil {
		return fmt.Errorf("the signer cannot listen: %w: choose another address", err)
	}
	r.server = server
	return nil
}

func (r *Runner) addr() string {
	if r.server == nil {
		return ""
	}
	return r.server.Addr()
}

// Close stops the daemon, and waits for the changes that are under way.
func (r *Runner) Close() {
	r.stop()
	r.lasting.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.servers.wait()
	r.followers.wait()
	r.monitors.wait()
	r.stopWriting()
	r.daemon.writers.running.Wait()
}
