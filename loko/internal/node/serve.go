package node

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/certfile"
	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/plan/placement"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/api"
	"github.com/loko-dns/loko/loko/internal/api/apiserver"
	"github.com/loko-dns/loko/loko/internal/blobs"
	"github.com/loko-dns/loko/loko/internal/broker"
	"github.com/loko-dns/loko/loko/internal/cluster"
	"github.com/loko-dns/loko/loko/internal/cluster/enroll"
	"github.com/loko-dns/loko/loko/internal/cluster/placer"
	"github.com/loko-dns/loko/loko/internal/cluster/presence"
	"github.com/loko-dns/loko/loko/internal/cluster/role"
	"github.com/loko-dns/loko/loko/internal/cluster/rootcall"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/cluster/uplink"
	"github.com/loko-dns/loko/loko/internal/dns/frontend"
	dnsrelay "github.com/loko-dns/loko/loko/internal/dns/relay"
	"github.com/loko-dns/loko/loko/internal/metrics"
	"github.com/loko-dns/loko/loko/internal/past"
	"github.com/loko-dns/loko/loko/internal/past/relay"
	"github.com/loko-dns/loko/loko/internal/replica"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
	"github.com/loko-dns/loko/loko/internal/status"
	"github.com/loko-dns/loko/loko/internal/status/waits"
)

// A base is what a member has before it talks to anybody.
type base struct {
	folder  *replica.Folder
	sockets *Sockets
	replica *replica.Replica
	answers *frontend.Frontend
	meters  *metrics.Meters
}

// parts are all that is built on a base.
type parts struct {
	peers      *cluster.Peers
	links      *uplink.Links
	group      *role.Membership
	roles      *role.Runner
	member     enroll.Member
	removal    *enroll.Removal
	maintainer *blobs.Maintainer
	blocks     *blobs.Relay
	census     *blobs.Census
	reporter   *status.Reporter
	root       *rootcall.Caller
	history    *relay.Service
	gossip     *presence.Gossip
}

// build makes the parts in the order in which they need each other. It starts none.
func build(c Config, b base) parts {
	r, id, lease := b.replica, b.folder.Identity, c.Replica.Lease
	record := b.sockets.record(c.site(r.Self))
	endpoint := transport.NewEndpoint(id.Get().Key(), cluster.LogMismatches(r.Roster, c.Log))
	peers := &cluster.Peers{
		Dialer:   cluster.Dialer{Endpoint: endpoint, LinkDelay: c.LinkDelay},
		Identity: id, Directory: r.Directory, Roster: r.Roster,
	}
	board := openBoard(c, b, peers, record)
	links := &uplink.Links{
		Config: c.Uplink, Engine: r.Engine, Directory: r.Directory, Roster: r.Roster,
		Identity: id, Disk: r.Disk, Peers: peers, Log: c.Log,
	}
	rootGroup := &role.Membership{
		Data: c.Data, Self: r.Self, Lease: lease, Engine: r.Engine, Directory: r.Directory, Roster: r.Roster,
		Damage: r.Damage, Disk: r.Disk, Identity: id, Peers: peers, Archive: r.Archive, Active: board.Active, Log: c.Log,
	}
	removal := &enroll.Removal{Lease: lease, Replica: r, Group: rootGroup, Log: c.Log}
	keeper := &blobs.Keeper{Folder: blocks.NewFolder(c.Data), Replica: r, Peers: peers}
	edits := newBroker(r)
	follows := broker.NewFollows(edits, r.Directory.State)
	p := parts{
		peers: peers, links: links, group: rootGroup, removal: removal,
		root:    newRootCaller(r, peers, rootHandlers(r, edits, follows)),
		history: &relay.Service{Replica: r, Peers: peers, Pager: past.NewPager(r.Archive.Revisions, r.Store.Recent)},
		roles: &role.Runner{
			Data: c.Data, Lease: lease, Replica: r, Identity: id, Group: rootGroup, Links: links, Log: c.Log,
		},
		member: enroll.Member{
			Record: record, Replica: r, Identity: id, Active: board.Active, Log: c.Log,
			Watch: &enroll.Watch{Directory: r.Directory, Roster: r.Roster, Identity: id, Notify: c.Notify},
		},
		maintainer: &blobs.Maintainer{
			Grace: c.BlockGrace, Lease: lease, Replica: r, Group: rootGroup, Peers: peers, Keeper: keeper, Log: c.Log,
			Client: &blobs.Client{
				Self: r.Self, Lease: lease, Root: r.Root, Directory: r.Directory, Group: rootGroup, Ask: keeper.Ask,
			},
		},
		reporter: &status.Reporter{
			Data: c.Data, Self: r.Self, Record: record, NodeKey: id.Get().PublicKey(),
			Engine: r.Engine, Directory: r.Directory, Roster: r.Roster, Damage: r.Damage,
			Group: rootGroup, Peers: peers, Counters: b.answers.Counters,
			Readiness:  status.Readiness{Removed: removal.Removed, CaughtUp: r.CaughtUp(), Prepared: c.Prepared},
			Unattended: edits.Unattended, Follows: follows.Failing, Aliases: follows.FailingAliases,
			Disk: r.Disk.Err, Clones: board.Clones,
			Signatures: status.Signatures{Directory: r.Directory.State, Held: r.Engine.Held},
		},
	}
	p.census = &blobs.Census{Maintainer: p.maintainer}
	p.blocks = blobs.NewRelay(blobs.RelayConfig{
		Folder: keeper.Folder, Cache: blocks.OpenCache(c.Data, c.BlockCacheSize), Grace: c.BlockGrace,
		Path: func() []keyspace.ID { return r.Engine.Status().Path }, Parent: r.Engine.Parent, Held: r.Held,
		AskParent: keeper.AskParent, Keepers: p.maintainer.Client.Blocks,
	})
	p.reporter.BlockCounters = p.blocks.Counters
	p.gossip = newGossip(c, b, peers, board, p.roles)
	p.reporter.Waits = &waits.Ledger{
		Self: r.Self, Source: r.Engine.Waits(), Ask: p.reporter.AskWaits, Log: c.Log,
		Name: func(id keyspace.ID) (string, bool) {
			member, ok := r.Roster.Get(id)
			return member.Name, ok
		},
	}
	return p
}

// routes says which part serves each protocol between proxies.
func (p parts) routes() []cluster.Route {
	return []cluster.Route{
		{Protocol: engine.Protocol, Handle: p.links.Adopt},
		{Protocol: engine.FourthProtocol, Handle: p.links.Adopt},
		{Protocol: engine.ThirdProtocol, Handle: p.links.Adopt},
		{Protocol: engine.SecondProtocol, Handle: p.links.Adopt},
		{Protocol: engine.FirstProtocol, Handle: p.links.Adopt},
		{Protocol: enroll.Protocol, Handle: p.member.Welcome, Strangers: true},
		{Protocol: cluster.RaftProtocol, Handle: p.group.ServeRaft},
		{Protocol: cluster.FirstRaftProtocol, Handle: p.group.ServeRaft},
		{Protocol: role.ReportProtocol, Handle: p.group.Answer},
		// It comes before the probe, which is its fallback.
		{Protocol: presence.Protocol, Handle: p.gossip.Answer, WhileDamaged: true, WhileStarting: true},
		{Protocol: cluster.ProbeProtocol, Handle: p.links.AnswerProbe},
		// These two come before the next two, which are their fallbacks.
		{Protocol: blobs.RelayProtocol, Handle: cluster.Answer(p.blocks.Answer)},
		{Protocol: blobs.CensusProtocol, Handle: cluster.Answer(p.census.Answer)},
		{Protocol: blobs.Protocol, Handle: cluster.Answer(p.maintainer.Keeper.Answer)},
		{Protocol: blobs.InventoryProtocol, Handle: cluster.Answer(p.maintainer.Keeper.Inventory)},
		{Protocol: blobs.UsageProtocol, Handle: cluster.Answer(p.maintainer.Keeper.AnswerUsage)},
		{Protocol: rootcall.Protocol, Handle: p.root.Serve},
		{Protocol: relay.Protocol, Handle: p.history.Answer},
		{Protocol: status.Protocol, Handle: p.reporter.Answer, WhileDamaged: true},
	}
}

// handler returns the API, with /metrics.
func (p parts) handler(c Config, b base) http.Handler {
	return b.meters.Handler(metrics.Collector{
		Status: p.reporter, Engine: b.replica.Engine,
		Dnstap:       b.sockets.DNS.DnstapCounts,
		Certificates: map[string]*certfile.Pair{"api": b.sockets.API.Certificate, "dns": c.DNS.Certificate},
	}, api.NewHandler(api.Parts{
		Tree: b.replica.Tree, Copies: b.replica, Reader: b.replica, Submitter: b.replica, History: b.replica,
		Status: p.reporter.Status, Refer: p.reporter.Refer, Ask: p.reporter.Ask, Ready: p.reporter.Ready,
		Past:   p.history.Page,
		Blocks: p.blocks.Blocks, Keepers: p.census.Keepers, Usage: p.maintainer.Keeper.Usage,
		CallRoot: p.root.Call, Covers: b.sockets.API.Covers, Log: c.Log,
		Waits: func(ctx context.Context, within time.Duration) []httpapi.Wait {
			return p.reporter.Waits.Along(ctx, b.replica.Engine.Status().Path, within)
		},
	}))
}

// serve builds the parts, serves on the sockets and starts the background tasks.
func serve(c Config, b base, enrolledNow bool) (*Node, error) {
	p := build(c, b)
	apiServer := apiserver.New(b.sockets.API, p.handler(c, b), c.Log)
	life, stop := context.WithCancel(context.Background())
	started := make(chan struct{})
	server := cluster.Server{Routes: p.routes(), Replica: b.replica, Started: started, Log: c.Log}
	listener, err := server.Serve(life, p.peers.Endpoint, b.sockets.overlay)
	if err != nil {
		stop()
		return nil, c.Sockets.ListenError("overlay", c.Sockets.Overlay, err)
	}
	// A lone root needs no lease to answer as current, so it first makes sure that it is no copy.
	searchForCopies := sync.OnceFunc(func() { p.gossip.Start(life, enrolledNow) })
	if b.folder.Identity.Get().Root {
		searchForCopies()
	}
	close(started)
	b.answers.RelayThrough(dnsrelay.New(life, p.root.Call))
	b.sockets.DNS.Serve(b.answers.NewResponder)
	var tasks sync.WaitGroup
	tasks.Go(func() {
		searchForCopies()
		p.gossip.Run(life)
	})
	p.start(c, b, func(task func(context.Context)) { tasks.Go(func() { task(life) }) })
	tasks.Go(apiServer.Run)

	shutDown := func() error {
		// Clients go first: once the lease is given up, every answer would be stale.
		err := b.sockets.DNS.Close()
		p.root.Close() // or signers' polls would hold up the API
		apiServer.Shutdown()
		p.group.Resign() // while the others can still ask for this member's vote
		err = errors.Join(err, listener.Close(), b.sockets.close())
		stop()
		err = errors.Join(err, p.group.Close()) // which ends any wait for its quorum
		tasks.Wait()
		err = errors.Join(err, p.group.Close()) // in case it was just being opened
		b.replica.Engine.Close()
		b.replica.Archive.Flush()
		return errors.Join(err, b.folder.Close())
	}
	return &Node{
		Sockets: b.sockets, Replica: b.replica, Frontend: b.answers, Meters: b.meters,
		Founded: enrolledNow && c.Enroll.Join == "",
		life:    life, close: sync.OnceValue(shutDown),
	}, nil
}

// start hands each background task to run.
func (p parts) start(c Config, b base, run func(task func(context.Context))) {
	r := b.replica
	run(b.answers.Notify)
	if !r.Damage.StoreLost() { // or else it is no root, has no parent to look for, and may have lost members
		p.member.Watch.Report()
		run(p.member.Watch.Run)
		run(p.roles.Run)
	}
	run(r.WatchLease)
	run(r.HoldViews)
	run(r.LogFetches)
	run(r.LogMigrations)
	run(p.removal.Watch)
	run(p.reporter.Waits.Run)
	run(func(ctx context.Context) { p.reporter.Signatures.Watch(ctx, c.Log) })
	run(p.member.Announce)
	run(p.gossip.Board.Save)
	run(p.maintainer.Run)
	run(p.blocks.Run)
	if f := c.Forecast; f != nil {
		run(func(ctx context.Context) { r.Forecast(ctx, f.Price, f.Period) })
	}
	run(r.Forks.KeepRefused)
	run(r.Archive.Run)
	run(func(ctx context.Context) { r.Store.Run(ctx, c.Log) })
	run(func(ctx context.Context) { p.history.Repair(ctx, c.Replica.Lease) })
	if c.Placement != nil {
		run((&placer.Placer{
			Planner: placement.Planner{Terms: c.Placement},
			Self:    r.Self, Site: c.site(r.Self), Engine: r.Engine, Roster: r.Roster, Peers: p.peers, Log: c.Log,
		}).Run)
	}
}
