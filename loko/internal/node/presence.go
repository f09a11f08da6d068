package node

import (
	"context"
	"net"
	"slices"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster"
	"github.com/loko-dns/loko/loko/internal/cluster/presence"
	"github.com/loko-dns/loko/loko/internal/cluster/role"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/replica"
)

func newGossip(c Config, b base, peers *cluster.Peers, board *presence.Board, roles *role.Runner) *presence.Gossip {
	exchange := &presence.Exchange{
		Board: board,
		Dial: func(ctx context.Context, to roster.Peer) (*transport.Conn, error) {
			// Every release takes a probe, so that none is logged as a mismatch.
			return peers.DialAnyone(ctx, to, presence.Protocol, cluster.ProbeProtocol)
		},
	}
	host, port, _ := net.SplitHostPort(b.sockets.overlay.Addr().String())
	if net.ParseIP(host).IsUnspecified() {
		exchange.WildcardPort = port
	}
	return &presence.Gossip{
		Exchange: exchange, Members: peers.All, Place: b.place, Hint: c.Enroll.Hint(),
		Barred: b.replica.Damage.RootOutdated, OnConflict: roles.MeetCopy,
	}
}

func (b base) place() presence.Place {
	status := b.replica.Engine.Status()
	p := presence.Place{Leased: status.Leased, Children: status.Children, Roots: b.replica.Directory.Roots()}
	p.Root = status.Root || slices.Contains(p.Roots, b.replica.Self)
	if above := len(status.Path) - 1; above > 0 {
		p.Parent = status.Path[above-1]
		p.Roots = append(p.Roots, status.Path[0])
	}
	return p
}

func openBoard(c Config, b base, peers *cluster.Peers, record keyspace.Member) *presence.Board {
	me := b.folder.Identity.Get()
	return presence.Open(presence.Config{
		Data: c.Data, Tree: me.Tree, Self: me.Self, Key: me.Key(), Record: record,
		Roster: b.replica.Roster, Locate: peers.Locate, Log: c.Log,
		Progress: func() presence.Progress {
			if !me.Root || b.replica.Damage.StoreLost() || len(b.replica.Directory.Roots()) > 1 {
				return presence.Progress{}
			}
			return progressOf(b.replica)
		},
	})
}

// progressOf leaves out the proxies' records, since a copy rewrites its own at once.
func progressOf(r *replica.Replica) presence.Progress {
	directory := r.Directory.State()
	p := presence.Progress{Directory: directory.Version()}
	admissions, _ := directory.Admissions() // the directory is whole
	for id, a := range admissions {
		if a.Kind != keyspace.KindProxy {
			p.Changes += r.Engine.Held(id).Version()
		}
	}
	return p
}
