package role

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster"
	"github.com/loko-dns/loko/loko/internal/cluster/group"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/replica"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
	"github.com/loko-dns/loko/loko/internal/store/archive"
	"github.com/loko-dns/loko/loko/internal/store/stall"
)

// ReportProtocol is one call, whose reply is a [Report].
const ReportProtocol transport.Protocol = "loko-group/1"

// A Membership is this proxy's part in the root group, which it joins and leaves as the directory says.
type Membership struct {
	Data      string
	Self      keyspace.ID
	Lease     time.Duration
	Engine    *engine.Engine
	Directory *replica.Directory
	Roster    *roster.Roster
	Damage    *replica.Damage
	Disk      *replica.Disk
	Identity  *identity.File
	Peers     *cluster.Peers
	Archive   *archive.Archive
	// Active is the presence board's: of two copies of a data folder, only one may vote.
	Active func(context.Context) bool
	Log    *slog.Logger

	// group is nil while the proxy is not one of the root group.
	group atomic.Pointer[group.Group]
	// settled is set while it leads one that needs no change of members.
	settled atomic.Bool
	// outdated is the identity's Outdated, for a disk that does not take that.
	outdated atomic.Bool
	// tenure is nil unless it leads.
	tenure   atomic.Pointer[tenure]
	stopping atomic.Bool

	makeResigned sync.Once
	resigned     chan resignation
}

// groupWanted reports whether the directory names any root but this proxy.
func (m *Membership) groupWanted() bool {
	return slices.ContainsFunc(m.Directory.Roots(), func(id keyspace.ID) bool { return id != m.Self })
}

func (m *Membership) groupConfig() group.Config {
	return group.Config{
		// An election then ends before the old leader's leases do.
		Data: m.Data, Self: m.Self, Patience: m.Lease / 3, Held: m.Engine.Held, Logger: m.Log,
		DiskPatience: max(m.Lease, stall.MinLimit), // by then its leases have lapsed
		Applied:      m.Archive.Record, Staged: m.Engine.Keep,
		Dial: func(ctx context.Context, id keyspace.ID) (net.Conn, error) {
			member, err := m.Roster.Find(id)
			if err != nil {
				return nil, err
			}
			conn, err := m.Peers.Dial(ctx, member, cluster.RaftProtocol)
			if err != nil {
				return nil, err
			}
			if conn.Protocol() == cluster.FirstRaftProtocol {
				return group.FirstReleaseConn{Conn: conn.Stream()}, nil
			}
			return conn.Stream(), nil
		},
	}
}

// review starts this proxy's part in the root group when the directory
// asks for it, and ends it once the leader has let the proxy go.
func (m *Membership) review(ctx context.Context) {
	g := m.group.Load()
	wanted := slices.Contains(m.Directory.Roots(), m.Self)
	var err error
	switch {
	case !wanted && !group.Exists(m.Data):
	case !m.Active(ctx) || g != nil && m.logOutdated():
		err = m.Close()
	case !wanted && m.released(ctx): // even if its log cannot be opened
		err = errors.Join(m.Close(), group.Erase(m.Data), m.clearOutdated())
		m.Damage.ClearLog()
		m.Log.Info("left the root group")
	case g == nil:
		err = m.openGroup()
	case g.Damage() != nil:
		_ = m.Close() // the damage is the news
		err = g.Damage()
	case !g.CatchingUp():
		m.Damage.ClearLog()
	}
	if errors.Is(err, group.ErrDamaged) {
		m.Damage.NoteLog(err)
	} else if err != nil {
		m.Log.Error("cannot take part in the root group yet", "error", err)
		clock.Sleep(ctx, m.Lease)
	}
}

// openGroup opens the log. One that is damaged is first moved aside, but only once
// the group is known to work without it: until then it may be the best copy left.
func (m *Membership) openGroup() error {
	if m.logOutdated() && m.Damage.LogFound().IsZero() {
		m.Damage.NoteLog(errOutdatedLog)
	}
	if found := m.Damage.LogFound(); !found.IsZero() {
		// A lease that is held this late was confirmed by a majority of the others.
		if time.Since(found) < m.Lease || !m.Engine.Leased() {
			return nil
		}
		aside, err := group.Reset(m.Data)
		if err != nil {
			return err
		}
		m.Damage.NoteReset(aside)
		if err := m.clearOutdated(); err != nil {
			return err
		}
	}
	g, err := group.Open(m.groupConfig())
	if err != nil {
		return err
	}
	if group.Repairing(m.Data) {
		m.Damage.NoteRepairing()
	}
	m.group.Store(g)
	return nil
}

// Close stops this proxy's member of the group, if it has one.
func (m *Membership) Close() error {
	if g := m.group.Swap(nil); g != nil {
		return g.Close()
	}
	return nil
}

// released reports whether the group goes on without this proxy.
func (m *Membership) released(ctx context.Context) bool {
	place := m.Engine.Status()
	if !place.Leased || len(place.Path) == 0 {
		return false
	}
	r, err := m.Ask(ctx, place.Path[0])
	return err == nil && r.Settled && !slices.Contains(r.Voters, m.Self)
}

// ServeRaft takes the connection of a proxy that is in the group, or is to be.
func (m *Membership) ServeRaft(_ context.Context, conn *transport.Conn) error {
	from, _ := m.Roster.ByKey(conn.Peer())
	if g := m.group.Load(); g != nil {
		voters, learners := g.Members()
		if slices.Contains(slices.Concat(voters, learners, m.Directory.Roots()), from.ID) {
			g.Serve(conn.Stream())
		}
	}
	return nil
}

// Resign is for a proxy that is stopping. If it leads the group, it hands over.
func (m *Membership) Resign() {
	m.stopping.Store(true)
	if t := m.tenure.Load(); t != nil {
		t.resign()
	}
}

func (m *Membership) nameOf(id keyspace.ID) string {
	member, _ := m.Roster.Get(id)
	return cmp.Or(member.Name, id.String())
}

// rememberFellow saves another member as the parent to try at the next start. A
// leader may never have had one, and would know nobody if it lost its store.
func (m *Membership) rememberFellow(g *group.Group) {
	voters, _ := g.Members()
	saved := m.Identity.Get().Parent
	if saved != nil && slices.Contains(voters, saved.ID) {
		return
	}
	for _, id := range voters {
		if fellow, ok := m.Roster.Get(id); ok && id != m.Self {
			_ = m.Disk.Do(func() error { // it is tried again soon
				return m.Identity.Update(func(i *identity.Identity) { i.Parent = &fellow })
			})
			return
		}
	}
}
