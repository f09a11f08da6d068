package daemon

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/exchange"
	"github.com/loko-dns/loko/signer/internal/flatten"
	"github.com/loko-dns/loko/signer/internal/follow"
	"github.com/loko-dns/loko/signer/internal/gateway"
	"github.com/loko-dns/loko/signer/internal/health"
	"github.com/loko-dns/loko/signer/internal/inbox"
	"github.com/loko-dns/loko/signer/internal/members"
	"github.com/loko-dns/loko/signer/internal/mirror"
	"github.com/loko-dns/loko/signer/internal/query"
	"github.com/loko-dns/loko/signer/internal/relay"
	"github.com/loko-dns/loko/signer/internal/web"
	"github.com/loko-dns/loko/signer/internal/web/server"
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
	relay       *relay.Receiver

	mu        sync.Mutex
	dns       port[string, *exchange.Server]
	http      port[server.Config, *server.Server]
	followers taskSet[*follow.Follower]
	catalogs  taskSet[*follow.Follower]
	monitors  taskSet[*health.Monitor]
}

// Start starts a daemon, which takes no more requests once ctx ends. Close it even then.
func Start(ctx context.Context, parts Parts, c Config) (*Runner, error) {
	first, err := newSettings(c)
	if err != nil {
		return nil, err
	}
	d := &daemon{parts: parts, log: cmp.Or(c.Logger, slog.New(slog.DiscardHandler))}
	d.strangers = rate.NewLimiter(strangerLogRate, strangerLogBurst)
	d.settings.Store(new(settings))
	r := newRunner(ctx, d)
	if err := r.adopt(first); err != nil {
		r.Close()
		return nil, err
	}
	addr := r.addr()
	aliases := flatten.New(flatten.Parts{
		Finder: parts.Finder, Committer: parts.Committer, Finisher: parts.Finisher, Log: d.log,
		Resolver: func() flatten.Resolver { return d.settings.Load().resolver },
	})
	editors := &inbox.Inbox{
		Client: parts.Client, Finder: parts.Everywhere, Judge: d.judge, Log: d.log,
		Alongside: []func(context.Context, httpapi.Session){
			follow.Reporter{Post: parts.Client.Post, Followers: d.followers, View: parts.Finder.View(), Log: d.log}.Run,
			r.relay.Run,
			aliases.Report,
		},
		AddsZones: func() bool { return len(d.settings.Load().config.sources()) > 0 },
	}
	watcher := keyWatcher{ring: parts.Finder.Keys, reloadTSIG: r.reloadTSIG, log: d.log}
	keepCatalogs := func(ctx context.Context) { parts.Catalogs.Keep(ctx, d.log) }
	for _, run := range []func(context.Context){
		d.resign, editors.Run, watcher.run, keepCatalogs, d.members.Run, aliases.Run,
	} {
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
	d.zones = mirror.New(writing, d.parts.Client)
	d.queries = &query.Server{Client: d.parts.Client, Zones: d.zones}
	d.writers = &writers{
		parts: d.parts, zones: d.zones, log: d.log, ctx: writing, queues: make(map[string]*queue),
		hasReplyWithin: func() bool { return d.settings.Load().policy.HasReplyWithin() },
		writable:       d.checkNotMember,
	}
	d.members = members.New(members.Parts{
		Files: d.parts.Files, Publish: d.publish, Log: d.log,
		Settings: func() (catalogs, zones map[string]*follow.Follower) {
			s := d.settings.Load()
			return s.catalogs.Zones, s.followers.Zones
		},
	})
	handle := func(request exchange.Request) exchange.Reply { return d.handle(writing, request) }
	r.relay = &relay.Receiver{
		Life: writing, Post: d.parts.Client.Post, Handle: handle, Log: d.log,
		Offer: func() httpapi.RelayOffer { return d.settings.Load().relayOffer },
	}

	editors := gateway.New(writing, gateway.Parts{
		Client: d.parts.Client, Finder: d.parts.Finder, Zones: d.zones,
		Judge:    func(origin string, j *edits.Judgement) error { return d.judge(d.qualify(origin), j) },
		Writable: func(origin string) error { return d.settings.Load().writable(origin) },
		Files:    d.parts.Files, Log: d.log,
	})
	r.http.what = " for HTTP"
	r.http.listen = func(c server.Config) (*server.Server, error) { return server.Listen(c, d.log) }
	r.http.tasks.run = func(ctx context.Context, s *server.Server) {
		s.Serve(ctx, server.Routes(web.NewGuard(editors, d.log)))
	}
	r.dns.listen = exchange.Listen
	r.dns.tasks.run = func(ctx context.Context, s *exchange.Server) { s.Serve(ctx, handle) }
	r.followers.run = func(ctx context.Context, f *follow.Follower) { f.Run(ctx, d.publishNamed, d.log) }
	r.catalogs.run = func(ctx context.Context, f *follow.Follower) { f.Run(ctx, d.members.Receiver(f), d.log) }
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
	if c.View != r.daemon.settings.Load().config.View {
		return errors.New("restart the signer to change its view")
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
	dns, err := r.dns.bind(next.listen())
	if err != nil {
		return err
	}
	http, err := r.http.bind(next.config.web())
	if err != nil && next.config.HTTP == r.http.config.Addr {
		err = errors.New("restart the signer to turn TLS on or off, or to name other files for it")
	}
	if err != nil {
		dns.abort()
		return err
	}
	next.inherit(r.daemon.settings.Load())
	r.daemon.settings.Store(next)

	dns.commit(r.life)
	http.commit(r.life)
	r.followers.keep(r.life, maps.Values(next.followers.Zones))
	r.catalogs.keep(r.life, maps.Values(next.catalogs.Zones))
	r.daemon.members.Wake()
	r.monitors.keep(r.life, maps.Values(next.monitors))
	c := next.config
	r.daemon.log.Info("the signer is running", "listen", cmp.Or(r.addr(), "nowhere"),
		"grants", len(c.Allow), "followed", len(c.Follow), "checks", len(c.Checks), "catalogs", len(c.FollowCatalogs))
	if r.http.socket != nil {
		r.daemon.log.Info("the signer serves the web editor and its HTTP APIs", "url", r.http.socket.URL())
	}
	return nil
}

func (r *Runner) addr() string {
	if r.dns.socket == nil {
		return ""
	}
	return r.dns.socket.Addr()
}

// HTTPURL is signer.Daemon.HTTPURL.
func (r *Runner) HTTPURL() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.http.socket == nil {
		return ""
	}
	return r.http.socket.URL()
}

// Close stops the daemon, and waits for the changes that are under way.
func (r *Runner) Close() {
	r.stop()
	r.lasting.Wait()
	r.relay.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.dns.tasks.wait()
	r.http.tasks.wait()
	r.followers.wait()
	r.catalogs.wait()
	r.monitors.wait()
	r.stopWriting()
	r.daemon.writers.running.Wait()
}
