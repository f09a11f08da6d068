package signer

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
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/exchange"
	"github.com/loko-dns/loko/signer/internal/follow"
	"github.com/loko-dns/loko/signer/internal/health"
	"github.com/loko-dns/loko/signer/internal/update"
)

const (
	defaultListen = "127.0.0.1:5320"
	// stopGrace is how long changes under way may take once the daemon is told to stop.
	stopGrace = 5 * time.Second
)

// DaemonConfig says what [Signer.Run] does besides keeping signatures fresh.
// docs/reference/signer.md describes each setting.
type DaemonConfig struct {
	// Listen is the HOST:PORT for updates and NOTIFY, by default 127.0.0.1:5320.
	// It is bound only if there are grants or followed zones.
	Listen string
	// TSIGKeys are files of keys, or keys written [ALGORITHM:]NAME:SECRET.
	TSIGKeys []string
	Allow    []Grant
	Follow   []FollowedZone
	Checks   []HealthCheck

	// Logger may be nil.
	Logger *slog.Logger
	// Ready, unless nil, is called once the daemon has started, with the address
	// that it listens on, if any.
	Ready func(addr string)
}

type (
	// A Grant lets a TSIG key update some names and types.
	Grant = update.Grant
	// A FollowedZone is a zone that comes from another primary server.
	FollowedZone = follow.Source
	// A HealthCheck publishes those addresses of a name that work.
	HealthCheck = health.Check
)

// Check returns all the mistakes that show without starting anything.
func (c DaemonConfig) Check() error {
	_, err := newDaemon(c)
	return err
}

type daemon struct {
	keys      tsig.Keyring
	policy    update.Policy
	followers follow.Set
	monitors  map[string]*health.Monitor
	log       *slog.Logger

	signer  *Signer
	writers *writers
	recent  update.Recent
	lookups atomic.Int32 // SOA queries in progress
}

func newDaemon(c DaemonConfig) (*daemon, error) {
	keys, err := tsig.Load(c.TSIGKeys...)
	if err != nil {
		return nil, err
	}
	d := &daemon{keys: keys, monitors: make(map[string]*health.Monitor), log: cmp.Or(c.Logger, slog.New(slog.DiscardHandler))}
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
	if len(keys) > 0 && len(c.Allow) == 0 && !slices.ContainsFunc(c.Follow, func(z FollowedZone) bool { return z.Key != "" }) {
		faults = append(faults, errors.New("no TSIG key is used: allow one some names, such as **.example.com for a whole zone, or name one for a followed zone"))
	}
	return d, errors.Join(faults...)
}

func (d *daemon) addGrant(g Grant) error {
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

func (d *daemon) addCheck(c HealthCheck) error {
	m, err := health.New(c)
	if err != nil {
		return err
	} else if d.monitors[m.Name()] != nil {
		return errors.New("the name has two checks: list all its addresses in one")
	}
	d.monitors[m.Name()] = m
	return nil
}

// Run is the signer daemon. Until ctx ends, it keeps the signatures of this
// owner's zones fresh, and takes updates, follows primaries and runs health
// checks as configured. It fails only if it cannot start: it outwaits a tree
// that does not answer.
func (s *Signer) Run(ctx context.Context, c DaemonConfig) error {
	if s.keys == nil {
		return errNoKeys
	}
	d, err := newDaemon(c)
	if err != nil {
		return err
	}
	writing, stopWriting := context.WithCancel(context.WithoutCancel(ctx))
	d.signer, d.writers = s, &writers{signer: s, log: d.log, ctx: writing, queues: make(map[string]*queue)}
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
	for _, f := range d.followers.Zones {
		tasks.Go(func() { f.Run(ctx, d.publish, d.log) })
	}
	for _, m := range d.monitors {
		tasks.Go(func() { m.Run(ctx, d.editName, d.log) })
	}
	d.log.Info("the signer is running", "listen", cmp.Or(addr, "nowhere"), "grants", len(c.Allow), "followed", len(c.Follow), "checks", len(c.Checks))
	if c.Ready != nil {
		c.Ready(addr)
	}
	<-ctx.Done()
	defer time.AfterFunc(stopGrace, stopWriting).Stop()
	tasks.Wait()
	return nil
}

// editName is a [health.Editor].
func (d *daemon) editName(ctx context.Context, name string, judge draft.Judge) error {
	zone, err := d.signer.client.FindZone(ctx, name, dns.TypeA, linearizable)
	if err != nil {
		return err
	}
	if err := d.writable(zone.Origin); err != nil {
		return err
	}
	return d.writers.begin(zone.Origin, judge)()
}

func (d *daemon) writable(origin string) error {
	if d.followers.Zones[origin] != nil {
		return update.Refuse(dns.RcodeRefused, "zone %s follows a primary: change it there", origin)
	}
	return nil
}
