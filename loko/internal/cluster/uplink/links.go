// Package uplink keeps a proxy's links in the tree. It finds and holds a parent,
// adopts children, and answers the probes of proxies that are looking for one.
package uplink

import (
	"context"
	"encoding/json"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/replica"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
)

const (
	// childSilence only frees a dead child's socket: its lease ends sooner.
	childSilence = 30 * time.Second
	// probeTimeout bounds both calls of a probe.
	probeTimeout = 5 * time.Second
)

// Config says what place in the tree a proxy takes.
type Config struct {
	Region      string
	Lease       time.Duration
	MaxChildren int
	FixedParent bool
}

// Links makes and takes a proxy's links.
type Links struct {
	Config
	Engine    *engine.Engine
	Directory *replica.Directory
	Roster    *roster.Roster
	Identity  *identity.File
	Disk      *replica.Disk
	Peers     *cluster.Peers
	Log       *slog.Logger

	// reparenting is set while the proxy is changing parents.
	reparenting atomic.Bool
	// uplink is nil at a root.
	uplink atomic.Pointer[uplink]
}

// Adopt serves a child until its link ends.
func (l *Links) Adopt(_ context.Context, conn *transport.Conn) error {
	child, ok := l.Roster.ByKey(conn.Peer())
	if !ok {
		return nil
	}
	if me := l.Identity.Get(); me.Root && me.LongestLease < l.Lease {
		if err := l.Identity.Update(func(i *identity.Identity) { i.LongestLease = l.Lease }); err != nil {
			return err
		}
	}
	link := l.Engine.Adopt(conn, child.ID, childSilence)
	l.Log.Info("a child has attached", "child", child.Name)
	<-link.Done()
	l.Log.Info("a child has gone", "child", child.Name)
	return link.Err()
}

// AnswerProbe answers a probe, or an offer in its place. It reports no error, since
// a prober that has chosen just hangs up.
func (l *Links) AnswerProbe(ctx context.Context, conn *transport.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	asker, _ := l.Roster.ByKey(conn.Peer())
	if conn.Answer(ctx, func(request []byte) ([]byte, error) {
		if len(request) > 0 {
			return l.answerOffer(ctx, shape.ID(asker.ID), request)
		}
		return json.Marshal(l.report(shape.ID(asker.ID)))
	}) == nil {
		_ = conn.Answer(ctx, func([]byte) ([]byte, error) { return nil, nil })
	}
	return nil
}

func (l *Links) report(asker shape.ID) shape.Report {
	r := l.Engine.Report(keyspace.ID(asker))
	r.Reparenting = l.reparenting.Load()
	r.Region, r.MaxChildren = l.Region, l.MaxChildren
	return r
}
