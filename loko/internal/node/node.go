// Package node builds, starts and stops a proxy, and does nothing else. Each part is
// made after those that it needs, and none of them knows the whole.
package node

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/plan/placement"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster"
	"github.com/loko-dns/loko/loko/internal/cluster/enroll"
	"github.com/loko-dns/loko/loko/internal/cluster/group"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/cluster/uplink"
	"github.com/loko-dns/loko/loko/internal/dns"
	"github.com/loko-dns/loko/loko/internal/dns/frontend"
	"github.com/loko-dns/loko/loko/internal/metrics"
	"github.com/loko-dns/loko/loko/internal/replica"
)

// Config gathers the settings of the parts, checked and with their defaults.
type Config struct {
	Data string
	// Name may be empty, and is then made from the proxy's ID.
	Name    string
	Sockets SocketConfig
	DNS     dns.Config
	Enroll  enroll.Config
	Replica replica.Config
	Uplink  uplink.Config
	// LinkDelay is for [cluster.Dialer], Notify for [enroll.Watch], BlockGrace for
	// [blobs.Maintainer] and Prepared for [status.Readiness].
	LinkDelay  func(peerName string) time.Duration
	Notify     func(tree keyspace.ID, others []httpapi.Peer)
	BlockGrace time.Duration
	Prepared   <-chan struct{}
	// BlockCacheSize bounds the cache of large values, in bytes.
	BlockCacheSize int64
	// Placement is nil unless keyspaces move by budget.
	Placement *placement.Terms
	// Forecast is nil unless the proxy subscribes ahead of demand.
	Forecast *Forecast
	Log      *slog.Logger
}

// Forecast holds the settings of [replica.Replica.Forecast].
type Forecast struct {
	Price  float64
	Period time.Duration
}

func (c Config) site(self keyspace.ID) placement.Site {
	return placement.Site{Name: cmp.Or(c.Name, "proxy-"+self.String()[:6]), Region: c.Replica.Region}
}

// A Node is a running proxy.
type Node struct {
	Sockets  *Sockets
	Replica  *replica.Replica
	Frontend *frontend.Frontend
	Meters   *metrics.Meters
	// Founded says that this start made a new tree.
	Founded bool

	life  context.Context
	close func() error
}

// Start returns once the proxy listens, and has started or joined its tree.
func Start(ctx context.Context, c Config) (_ *Node, err error) {
	folder, err := replica.OpenFolder(c.Data)
	if err != nil {
		return nil, err
	}
	var sockets *Sockets
	var copies *replica.Replica
	defer func() {
		if err != nil {
			err = errors.Join(err, abandon(folder, sockets, copies))
		}
	}()
	me := folder.Identity.Get()
	if err := c.Enroll.CheckInvite(c.Data, me); err != nil {
		return nil, err
	}
	if me.Root && group.Exists(c.Data) {
		folder.Identity.Resign()
	}

	// A newcomer binds first, since it enrols with its addresses, and so that a port in use
	// costs no invite. A member loads first, so that no query waits on its disk.
	if !me.Enrolled() {
		sockets, err = bind(c)
		if err == nil {
			err = enroll.Newcomer{
				Config: c.Enroll, Data: c.Data, Store: folder.Store, Identity: folder.Identity,
				Dialer:   cluster.Dialer{Endpoint: transport.NewEndpoint(me.Key(), nil), LinkDelay: c.LinkDelay},
				Describe: func(self keyspace.ID) keyspace.Member { return sockets.record(c.site(self)) },
			}.Enroll(ctx)
		}
		if err != nil {
			return nil, err
		}
	}
	meters := metrics.New()
	copies, answers, err := startReplica(c, folder, meters)
	if err == nil && me.Enrolled() {
		sockets, err = bind(c)
	}
	if err != nil {
		return nil, err
	}
	return serve(c, base{folder, sockets, copies, answers, meters}, !me.Enrolled())
}

// abandon closes what a failed start has opened.
func abandon(folder *replica.Folder, sockets *Sockets, copies *replica.Replica) (err error) {
	if sockets != nil {
		err = sockets.close()
	}
	if copies != nil {
		copies.Engine.Close()
	}
	return errors.Join(err, folder.Close())
}

// startReplica returns a running replica, and the frontend that answers from it.
func startReplica(c Config, folder *replica.Folder, m *metrics.Meters) (*replica.Replica, *frontend.Frontend, error) {
	c.Replica.Committed, c.Replica.Submitted = m.Committed, m.Submitted
	if c.Placement != nil {
		c.Replica.Migration.Threshold = 1
		c.Replica.Migration.MaxHosted = c.Placement.Capacity(c.site(folder.Identity.Get().Self))
	}
	copies, initial, err := replica.Open(folder, c.Replica)
	if err != nil {
		return nil, nil, err
	}
	answers := dns.NewFrontend(c.DNS, copies.Engine, copies.Directory.State)
	copies.Start(initial, answers)
	return copies, answers, nil
}

// WaitReady waits until the proxy can answer for its zones.
func (n *Node) WaitReady(ctx context.Context) error {
	select {
	case <-n.Replica.CaughtUp():
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-n.life.Done():
		return net.ErrClosed
	}
}

// Close stops answering, leaves the tree in good order and frees the data folder.
func (n *Node) Close() error { return n.close() }

// Closed reports whether the proxy has stopped.
func (n *Node) Closed() bool { return n.life.Err() != nil }
