package proxy

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/group"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
)

const (
	raftProtocol  transport.Protocol = "loko-raft/1"
	groupProtocol transport.Protocol = "loko-group/1"
)

func (p *Proxy) groupConfig() group.Config {
	return group.Config{
		// An election then ends before the old leader's leases do.
		Data: p.config.Data, Self: p.self, Patience: p.config.Lease / 3, Held: p.engine.Load().Held, Logger: p.log,
		Dial: func(ctx context.Context, id keyspace.ID) (net.Conn, error) {
			member, err := p.memberByID(id)
			if err != nil {
				return nil, err
			}
			conn, err := p.dial(ctx, member, raftProtocol)
			if err != nil {
				return nil, err
			}
			return conn.Stream(), nil
		},
	}
}

func (p *Proxy) memberByID(id keyspace.ID) (peer, error) {
	member, ok := p.catalog.roster.get(id)
	if !ok {
		return member, fmt.Errorf("proxy %s is not a member of the tree", id)
	}
	return member, nil
}

// reviewMembership starts this proxy's part in the root group when the directory
// asks for it, and ends it once the leader has let the proxy go.
func (p *Proxy) reviewMembership() {
	g := p.group.Load()
	wanted := slices.Contains(p.catalog.roots(), p.self)
	var err error
	switch {
	case !wanted && !group.Exists(p.config.Data):
	case !wanted && p.released(): // even if its log cannot be opened
		err = errors.Join(p.closeGroup(), group.Erase(p.config.Data))
		p.damage.clearLog()
		p.log.Info("left the root group")
	case g == nil:
		err = p.openGroup()
	case g.Damage() != nil:
		_ = p.closeGroup() // the damage is the news
		err = g.Damage()
	case !g.CatchingUp():
		p.damage.clearLog()
	}
	if errors.Is(err, group.ErrDamaged) {
		p.damage.noteLog(err, p.config)
	} else if err != nil {
		p.log.Error("cannot take part in the root group yet", "error", err)
		p.sleep(p.config.Lease)
	}
}

// openGroup opens the log. One that is damaged is first moved aside, but only once
// the group is known to work without it: until then it may be the best copy left.
func (p *Proxy) openGroup() error {
	if found := p.damage.logFound(); !found.IsZero() {
		// A lease that is held this late was confirmed by a majority of the others.
		if time.Since(found) < p.config.Lease || !p.engine.Load().Leased() {
			return nil
		}
		aside, err := group.Reset(p.config.Data)
		if err != nil {
			return err
		}
		p.damage.noteReset(aside, p.log)
	}
	g, err := group.Open(p.groupConfig())
	if err != nil {
		return err
	}
	if group.Repairing(p.config.Data) {
		p.damage.noteRepairing(p.config)
	}
	p.group.Store(g)
	return nil
}

func (p *Proxy) closeGroup() error {
	if g := p.group.Swap(nil); g != nil {
		return g.Close()
	}
	return nil
}

// released reports whether the group goes on without this proxy.
func (p *Proxy) released() bool {
	place := p.engine.Load().Status()
	if !place.Leased || len(place.Path) == 0 {
		return false
	}
	r, err := p.askRoot(p.life, place.Path[0])
	return err == nil && r.Settled && !slices.Contains(r.Voters, p.self)
}

// A groupReport is a proxy's account of the root group.
type groupReport struct {
	Leads    bool          `json:"leads"`
	Progress uint64        `json:"progress"`
	Voters   []keyspace.ID `json:"voters"`
	// Settled is set by a leader whose voters are those that the directory names.
	Settled bool `json:"settled"`
}

func (p *Proxy) groupReport() (r groupReport) {
	if g := p.group.Load(); g != nil {
		r.Leads, r.Settled, r.Progress = g.Elected(), p.settled.Load(), g.Progress()
		r.Voters, _ = g.Members()
	} else if p.identity.get().Root && p.damage.store == nil {
		r.Leads, r.Settled, r.Voters = true, !p.groupWanted(), []keyspace.ID{p.self}
	}
	return r
}

func (p *Proxy) askRoot(ctx context.Context, id keyspace.ID) (r groupReport, err error) {
	if id == p.self {
		return p.groupReport(), nil
	}
	member, err := p.memberByID(id)
	if err != nil {
		return r, err
	}
	ctx, cancel := context.WithTimeout(ctx, max(p.config.Lease, minSilence))
	defer cancel()
	reply, err := p.call(ctx, member, groupProtocol, nil)
	if err == nil {
		err = json.Unmarshal(reply, &r)
	}
	return r, err
}

// serveRaft takes the connection of a proxy that is in the group, or is to be.
func (p *Proxy) serveRaft(conn *transport.Conn) {
	from, _ := p.catalog.roster.byKey(conn.Peer())
	if g := p.group.Load(); g != nil {
		if voters, learners := g.Members(); slices.Contains(slices.Concat(voters, learners, p.catalog.roots()), from.ID) {
			g.Serve(conn.Stream())
		}
	}
}
