// Package proxy puts a proxy together: its data folder, its listeners, its
// engine, and its membership of a tree.
package proxy

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/group"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/dns/frontend"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
	"github.com/loko-dns/loko/loko/internal/replica/forks"
	"github.com/loko-dns/loko/loko/internal/store"
)

// A Proxy is a running member of a tree.
type Proxy struct {
	config     Config
	log        *slog.Logger
	store      *store.Store
	unopened   error // the damage that kept the store from opening at the start
	identity   *identityFile
	endpoint   *transport.Endpoint
	frontend   *frontend.Frontend
	catalog    *catalog
	dns        dnsSource
	ready      *readiness
	founded    bool
	blocks     *blocks.Folder
	keeperList keeperList
	meters     *meters
	damage     damageReport
	members    *memberWatch
	forks      *forks.Recorder
	listeners

	// tree and self are set before engine is, and never change.
	tree, self keyspace.ID
	engine     atomic.Pointer[engine.Engine]

	// group is nil unless the proxy is one of the root group. settled is set
	// while it leads one that needs no change of members.
	group   atomic.Pointer[group.Group]
	settled atomic.Bool
	// restless is set while the proxy is changing parents.
	restless atomic.Bool
	// removed is set once the proxy knows that the operator has removed it.
	removed atomic.Bool

	life    context.Context
	stop    context.CancelFunc
	tasks   sync.WaitGroup
	closing func() error
}

// Start returns once the proxy listens, and has founded or joined its tree.
func Start(ctx context.Context, c Config) (*Proxy, error) {
	c = c.withDefaults()
	if err := c.check(); err != nil {
		return nil, err
	}
	p := &Proxy{config: c, log: c.Logger, ready: newReadiness(), blocks: blocks.NewFolder(c.Data), meters: newMeters()}
	p.life, p.stop = context.WithCancel(context.Background())
	p.closing = sync.OnceValue(p.close)
	p.dns.proxy = p
	p.frontend = frontend.New(&p.dns)
	if err := p.start(ctx); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *Proxy) start(ctx context.Context) (err error) {
	if err := p.configureDNS(); err != nil {
		return err
	}
	if p.apiPair, err = p.config.apiCertificate(); err != nil {
		return err
	}
	if err := p.openFolder(); err != nil {
		return err
	}
	if err := p.config.checkInvite(p.identity.get()); err != nil {
		return err
	}
	if p.identity.get().Root && group.Exists(p.config.Data) {
		p.identity.resign()
	}
	p.endpoint = transport.NewEndpoint(p.identity.get().key())

	// A member loads before it listens, so that it never refuses a zone that it
	// has. A newcomer listens first, so that a port in use costs no invite.
	steps := []func() error{p.startEngine, p.listen}
	if !p.identity.get().enrolled() {
		steps = []func() error{p.listen, func() error { return p.enroll(ctx) }, p.startEngine}
	}
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	if p.damage.store == nil { // or else it is no root, has no parent to look for, and may have lost members
		p.members.report()
		p.tasks.Go(func() { p.members.run(p.life) })
		p.tasks.Go(p.play)
	}
	p.tasks.Go(p.watchLease)
	p.tasks.Go(p.watchRemoval)
	p.tasks.Go(p.announce)
	p.tasks.Go(p.tendBlocks)
	p.tasks.Go(p.forecast)
	p.tasks.Go(func() { p.forks.KeepRefused(p.life) })
	if p.config.Placement != nil {
		p.tasks.Go(p.placeByBudget)
	}
	p.tasks.Go(p.serveAPI)
	return nil
}

func (p *Proxy) startEngine() error {
	me := p.identity.get()
	p.tree, p.self = me.Tree, me.Self
	p.catalog = newCatalog(p.tree, p.frontend, p.disown)
	p.members = &memberWatch{catalog: p.catalog, identity: p.identity, notify: p.config.OnMembers}
	p.forks = forks.NewRecorder(p.config.Data, p.log, p.catalog.nameOf)
	p.logMismatches()
	loaded, err := p.load()
	if err != nil {
		return err
	}
	begin := engine.Beginning{Loaded: loaded}
	if me.Root && p.damage.store == nil {
		if begin.Root, err = p.loneRoot(); err != nil {
			return err
		}
	}
	p.engine.Store(engine.New(engine.Config{
		Self: p.self, Tree: p.tree, Region: p.config.Region, Lease: p.config.Lease, CacheLimit: p.config.CacheLimit,
		Migration: p.migration(),
		Arbiter:   p.catalog.arbiter(me, p.store), Forked: p.forks.Report, Stranded: p.forks.Stranded, Lineage: p.store.Lineage,
		Admit: p.catalog.admit, Commit: p.save, Publish: p.catalog.publish, Served: p.frontend.DrainReads,
		Readmit: p.catalog.readmits, Committed: p.meters.committed, Submitted: p.meters.submitted, Logger: p.log,
	}, begin))
	return nil
}

// Tree returns the ID of the tree's directory.
func (p *Proxy) Tree() keyspace.ID { return p.tree }

// Founded reports whether this start made a new tree.
func (p *Proxy) Founded() bool { return p.founded }

// IsRoot reports whether the proxy is the root of its tree.
func (p *Proxy) IsRoot() bool { return p.engine.Load().Status().Root }

// Close stops answering, leaves the tree in good order and frees the data folder.
func (p *Proxy) Close() error { return p.closing() }

// Closed reports whether the proxy has stopped.
func (p *Proxy) Closed() bool { return p.life.Err() != nil }

func (p *Proxy) close() error {
	// Clients go first: once the lease is given up, every answer would be stale.
	err := p.closeListeners()
	p.stop()
	err = errors.Join(err, p.closeGroup()) // which ends any wait for its quorum
	p.tasks.Wait()
	err = errors.Join(err, p.closeGroup()) // in case it was just being opened
	if e := p.engine.Load(); e != nil {
		e.Close()
	}
	if p.store != nil {
		err = errors.Join(err, p.store.Close())
	}
	return err
}
