// Package daemon is the signer that keeps running. It renews signatures, and commits
// what packages update, inbox, follow and health ask for, in batches.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/exchange"
	"github.com/loko-dns/loko/signer/internal/follow"
	"github.com/loko-dns/loko/signer/internal/health"
	"github.com/loko-dns/loko/signer/internal/inbox"
	"github.com/loko-dns/loko/signer/internal/signing"
	"github.com/loko-dns/loko/signer/internal/update"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

const (
	defaultListen = "127.0.0.1:5320"
	// stopGrace is how long changes under way may take once the daemon is told to stop.
	stopGrace = 5 * time.Second
)

// Parts are what the daemon reads and writes through.
type Parts struct {
	Client    *client.Client
	Finder    *directory.Finder
	Committer *commit.Committer
	Finisher  *zoneedit.Finisher
	Files     *apply.Service
	Signing   *signing.Service
}

// Config is signer.DaemonConfig, where its fields are described.
type Config struct {
	Listen   string
	TSIGKeys []string
	Allow    []update.Grant
	Follow   []follow.Source
	Checks   []health.Check
	Logger   *slog.Logger
	Ready    func(addr string)
}

// Check returns all the mistakes that show without starting anything.
func (c Config) Check() error {
	_, err := newDaemon(c, Parts{})
	return err
}

type daemon struct {
	keys      tsig.Keyring
	policy    update.Policy
	followers follow.Set
	monitors  map[string]*health.Monitor
	log       *slog.Logger

	parts   Parts
	writers *writers
	recent  update.Recent
	lookups atomic.Int32 // SOA queries in progress
}

func newDaemon(c Config, parts Parts) (*daemon, error) {
	keys, err := tsig.Load(c.TSIGKeys...)
	if err != nil {
		return nil, err
	}
	d := &daemon{
		parts:    parts,
		keys:     keys,
		monitors: make(map[string]*health.Monitor),
		log:      cmp.Or(c.Logger, slog.New(slog.DiscardHandler)),
	}
	var faults []error
	_, port, _ := net.SplitHostPort(cmp.Or(c.Listen, defaultListen))
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		faults = append(faults, fmt.Errorf("listen %q is not HOST:PORT, such as %s", c.Listen, defaultListen))
	}
	for i, grant := range c.Allow {
		if err := d.addGrant(grant); err != nil {
			faults = append(faults, fmt.Errorf("allow %d: %w", i+1, err))
		}
	}
	for _, zone := range c.Follow {
		if err := d.followers.Add(zone, keys); err != nil {
			faults = append(faults, fmt.Errorf("follow %q: %w", zone.Zone, err))
		}
	}
	for _, check := range c.Checks {
		if err := d.addCheck(check); err != nil {
			faults = append(faults, fmt.Errorf("check %q: %w", check.Name, err))
		}
	}
	if len(keys) > 0 && len(c.Allow) == 0 && !slices.ContainsFunc(c.Follow,
		func(z follow.Source) bool { return z.Key != "" }) {
		faults = append(faults, errors.New("no TSIG key is used: "+
			"allow one some names, such as **.example.com for a whole zone, or name one for a followed zone"))
	}
	return d, errors.Join(faults...)
}

func (d *daemon) addGrant(g update.Grant) error {
	key, ok := d.keys.Find(g.Key)
	if g.Key == "" && len(d.keys) == 1 {
		for _, key = range d.keys {
			ok = true
		}
	}
	switch {
	case len(d.keys) == 0:
		return errors.New("updates need a TSIG key: make one with tsig-keygen, and give its file")
	case !ok: // What was typed is not quoted, as it may be a secret.
		return fmt.Errorf("name one of the TSIG keys: %q", slices.Sorted(maps.Keys(d.keys)))
	}
	return d.policy.Add(key.Name, g)
}

func (d *daemon) addCheck(c health.Check) error {
	m, err := health.New(c)
	if err != nil {
		return err
	} else if d.monitors[m.Name()] != nil {
		return errors.New("the name has two checks: list all its addresses in one")
	}
	d.monitors[m.Name()] = m
	return nil
}

// Run runs the daemon until ctx ends. It fails only if it cannot start.
func Run(ctx context.Context, parts Parts, c Config) error {
	d, err := newDaemon(c, parts)
	if err != nil {
		return err
	}
	writing, stopWriting := context.WithCancel(context.WithoutCancel(ctx))
	d.writers = &writers{parts: parts, log: d.log, ctx: writing, queues: make(map[string]*queue)}
	defer d.writers.running.Wait()
	defer stopWriting()

	var tasks sync.WaitGroup
	var addr string
	if len(c.Allow)+len(c.Follow) > 0 {
		server, err := exchange.Listen(cmp.Or(c.Listen, defaultListen))
		if err != nil {
			return fmt.Errorf("the signer cannot listen: %w: choose another address", err)
		}
		addr = server.Addr()
		tasks.Go(func() { server.Serve(ctx, func(r exchange.Request) func() []byte { return d.handle(writing, r) }) })
	}
	tasks.Go(func() { d.resign(ctx) })
	editors := &inbox.Inbox{Client: parts.Client, Finder: parts.Finder, Judge: d.judge, Log: d.log}
	tasks.Go(func() { editors.Run(ctx) })
	for _, f := range d.followers.Zones {
		tasks.Go(func() { f.Run(ctx, d.publish, d.log) })
	}
	for _, m := range d.monitors {
		tasks.Go(func() { m.Run(ctx, d.editName, d.log) })
	}
	d.log.Info("the signer is running",
		"listen", cmp.Or(addr, "nowhere"), "grants", len(c.Allow), "followed", len(c.Follow), "checks", len(c.Checks))
	if c.Ready != nil {
		c.Ready(addr)
	}
	<-ctx.Done()
	defer time.AfterFunc(stopGrace, stopWriting).Stop()
	tasks.Wait()
	return nil
}

// editName is a [health.Editor].
func (d *daemon) editName(ctx context.Context, name string, change draft.Update) error {
	zone, err := d.parts.Client.FindZone(ctx, name, dns.TypeA, commit.Linearizable)
	if err != nil {
		return err
	}
	if err := d.writable(zone.Origin); err != nil {
		return err
	}
	credit := d.parts.Committer.Credit()
	credit.Message = "health check of " + name
	return d.writers.begin(zone.Origin, credit, change)()
}

// judge is [inbox.Inbox.Judge].
func (d *daemon) judge(name string, j *edits.Judgement) error {
	if refusal := d.writable(name); refusal != nil {
		j.Refuse(refusal)
		return nil
	}
	return d.writers.judge(name, j)
}

func (d *daemon) writable(origin string) error {
	if d.followers.Zones[origin] != nil {
		return update.Refuse(dns.RcodeRefused, "zone %s follows a primary: change it there", origin)
	}
	return nil
}
