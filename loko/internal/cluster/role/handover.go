package role

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/group"
)

// A new leader acknowledges nothing while a proxy may hold a lease from an earlier
// root, since that proxy would not be waited for. Knowing nothing, it waits for the
// longest lease. A resignation lets it wait for less, by this argument:
//
//  1. Leases nest, so each that the old leader stands behind ends no later than
//     that of one of its children.
//  2. The old leader lists a child until that lease has run out, or the child has
//     released it, which it does only once nobody below relies on it.
//  3. It then gives up its own lease, so that it can give no more. Leases end at the
//     latest of those that it lists, or at the end of its own wait for earlier roots.
//  4. It sends the time left, which the heir counts from later, with a margin for drift.
//  5. The heir believes only a voter, and only of the term just before its own, so no
//     other leadership can have come between.
//
// After a crash there is no resignation, and a lost one only leaves the full wait.

// maxMoving keeps a child that is frozen from holding up a handover for a long lease.
const maxMoving = 3 * time.Second

// A resignation says that all leases of a leadership, and of earlier ones, end within a time.
// It is the request of [ReportProtocol], which earlier releases ignore.
type resignation struct {
	Term   uint32        `json:"resigned_term"`
	Within time.Duration `json:"leases_end_within_ns"`
	from   keyspace.ID
}

// precedes reports whether the leader of a term, with these voters, may rely on it.
func (r resignation) precedes(term uint32, voters []keyspace.ID) bool {
	return r.Term+1 == term && r.Within >= 0 && slices.Contains(voters, r.from)
}

// handOver gives the lead to another voter, and reports whether this proxy has lost it.
func (t *tenure) handOver(ctx context.Context, reason error) (heir keyspace.ID, done bool) {
	heir, found := t.findHeir(ctx)
	if !found {
		return heir, false
	}
	name := t.Group.nameOf(heir)
	t.Log.Info("handing over the lead of the root group", "to", name, "reason", reason)
	if err := t.group.HandTo(heir); err != nil {
		t.Log.Warn("cannot hand over the lead", "to", name, "error", err)
		return heir, false
	}
	return heir, true
}

// findHeir returns the first voter to answer that could lead, and that the operator wants.
func (t *tenure) findHeir(ctx context.Context) (_ keyspace.ID, found bool) {
	voters, _ := t.group.Members()
	wanted := t.Replica.Directory.Roots()
	voters = slices.DeleteFunc(voters, func(id keyspace.ID) bool { return !slices.Contains(wanted, id) })
	progress := t.group.Progress()
	for id, report := range t.Group.askOthers(ctx, voters) {
		if !report.Unfit && group.CaughtUp(report.Progress, progress) {
			return id, true
		}
	}
	return keyspace.ID{}, false
}

// releaseTree has the children move to the heir, and tells that when their leases end.
// They are served until they have moved. The lease must no longer be being confirmed.
func (t *tenure) releaseTree(ctx context.Context, heir keyspace.ID) {
	e := t.Replica.Engine
	// The last updates that a host below has ordered reach the heir only during its wait.
	relaying := e.View().Relaying
	e.Leave()
	moving, cancel := context.WithTimeout(ctx, min(t.Lease, maxMoving))
	defer cancel()
	conn, err := t.Group.Peers.DialMember(moving, shape.ID(heir), ReportProtocol) // while they move
	if err == nil {
		defer conn.Close()
	}
	for view := e.View(); view.Children > 0 && view.Leased && moving.Err() == nil; view = e.View() {
		relaying = relaying || view.Relaying
		select {
		case <-e.Shifts():
		case <-moving.Done():
		}
	}
	relaying = relaying || e.View().Relaying
	leasesEnd, ok := e.Resign()
	if !ok || relaying {
		return
	}
	request, _ := json.Marshal(resignation{Term: t.term, Within: max(leasesEnd-clock.Now(), 0)}) // numbers encode
	if err == nil {
		telling, cancel := context.WithTimeout(ctx, maxMoving)
		defer cancel()
		_, err = conn.Call(telling, request)
	}
	if err != nil {
		t.Log.Warn("the new leader was not told of the leases' end, so writes wait for a lease", "error", err)
	}
}
