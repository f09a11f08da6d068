package role

import (
	"context"
	"encoding/json"
	"errors"
	"iter"
	"slices"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
)

// A Report is a proxy's view of the root group.
type Report struct {
	Leads    bool          `json:"leads"`
	Progress uint64        `json:"progress"`
	Voters   []keyspace.ID `json:"voters"`
	// Settled is set by a leader whose voters are those that the directory names.
	Settled bool `json:"settled"`
	// Unfit is set by a member that should not be handed the lead.
	Unfit bool `json:"unfit,omitempty"`
}

// Report describes the group as this proxy sees it.
func (m *Membership) Report() (r Report) {
	if g := m.group.Load(); g != nil {
		r.Leads, r.Settled, r.Progress = g.Elected(), m.settled.Load(), g.Progress()
		r.Voters, _ = g.Members()
		r.Unfit = m.Disk.Hung() || m.stopping.Load() || g.NotVoting() != nil
	} else if m.Identity.Get().Root && !m.Damage.StoreLost() {
		r.Leads, r.Settled, r.Voters = true, !m.groupWanted(), []keyspace.ID{m.Self}
	}
	return r
}

// NotVoting says why the root group cannot count on this proxy, if the directory says that it should.
func (m *Membership) NotVoting() error {
	if m.Identity.Get().Root || !slices.Contains(m.Directory.Roots(), m.Self) {
		return nil
	}
	if g := m.group.Load(); g != nil {
		return g.NotVoting()
	}
	return errors.New("it has not opened the root group's log")
}

// Answer serves [ReportProtocol].
func (m *Membership) Answer(ctx context.Context, conn *transport.Conn) error {
	return conn.Answer(ctx, func(request []byte) ([]byte, error) {
		var r resignation
		if json.Unmarshal(request, &r) == nil && r.Term > 0 {
			from, _ := m.Roster.ByKey(conn.Peer())
			r.from = from.ID
			select {
			case m.resignations() <- r:
			default: // which only leaves the full wait
			}
		}
		return json.Marshal(m.Report())
	})
}

// resignations holds those that have come, since one may precede the tenure that needs it.
func (m *Membership) resignations() chan resignation {
	const kept = 8
	m.makeResigned.Do(func() { m.resigned = make(chan resignation, kept) })
	return m.resigned
}

// Ask returns the report of a member, which may be this proxy.
func (m *Membership) Ask(ctx context.Context, id keyspace.ID) (r Report, err error) {
	if id == m.Self {
		return m.Report(), nil
	}
	ctx, cancel := context.WithTimeout(ctx, max(m.Lease, engine.MinSilence))
	defer cancel()
	reply, err := m.Peers.CallMember(ctx, id, ReportProtocol, nil)
	if err == nil {
		err = json.Unmarshal(reply, &r)
	}
	return r, err
}

// askOthers asks all at once, and yields the reports of those who answer, the quickest first.
func (m *Membership) askOthers(ctx context.Context, ids []keyspace.ID) iter.Seq2[keyspace.ID, Report] {
	type answer struct {
		id     keyspace.ID
		report Report
		err    error
	}
	return func(yield func(keyspace.ID, Report) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		answers := make(chan answer, len(ids))
		for _, id := range ids {
			go func() {
				report, err := m.Ask(ctx, id)
				answers <- answer{id, report, err}
			}()
		}
		for range ids {
			if a := <-answers; a.err == nil && a.id != m.Self && !yield(a.id, a.report) {
				return
			}
		}
	}
}
