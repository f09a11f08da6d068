// Package role takes a proxy through its roles: the only root, a child of another
// proxy, or the leader of the root group.
package role

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/group"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/cluster/uplink"
	"github.com/loko-dns/loko/loko/internal/replica"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
)

// ReviewsPerLease is how often a proxy compares its role with the directory, and
// a leader confirms its own.
const ReviewsPerLease = 6

// A Runner changes a proxy's role as the directory and the group's elections say.
type Runner struct {
	Data     string
	Lease    time.Duration
	Replica  *replica.Replica
	Identity *identity.File
	Group    *Membership
	Links    *uplink.Links
	Log      *slog.Logger
}

// Run takes the proxy through its roles until it closes. A lone root stays one
// until the operator asks for a group. Any other proxy has a parent, except
// while it leads the group.
func (r *Runner) Run(ctx context.Context) {
	r.finishRestore(ctx)
	for r.Identity.Get().Root && clock.Sleep(ctx, r.Lease/ReviewsPerLease) {
		if r.Replica.Damage.StoreLost() { // another copy is the root
			return
		}
		if !r.Replica.AwaitsDisbanding() && r.Group.groupWanted() && !r.meetsOldLog(ctx) {
			r.startGroup(ctx)
		}
	}
	for ctx.Err() == nil {
		if g := r.follow(ctx); g != nil {
			r.lead(ctx, g)
		}
	}
}

// startGroup hands all that a lone root holds to a group of one, to which the
// leader will add the others.
func (r *Runner) startGroup(ctx context.Context) {
	var err error
	r.Replica.Restart(func(held map[keyspace.ID]*keyspace.State) engine.InitialState {
		me, begin := r.Identity.Get(), engine.InitialState{Loaded: r.Replica.Store.Recall(held)}
		err = group.Found(r.Group.groupConfig(),
			group.Inheritance{Term: me.Term, LongestLease: me.LongestLease, States: held})
		if !group.Exists(r.Data) {
			begin.Root = r.Replica.LoneRoot()
		}
		return begin
	})
	if !group.Exists(r.Data) {
		r.Log.Error("cannot start the root group; this proxy stays the only root", "error", err)
		clock.Sleep(ctx, time.Minute)
		return
	}
	r.Identity.Resign()
}

// follow keeps a parent until this proxy is elected, and then returns its group.
func (r *Runner) follow(ctx context.Context) *group.Group {
	following, stop := context.WithCancel(ctx)
	var attaching sync.WaitGroup
	attaching.Go(func() { r.Links.KeepParent(following, ctx) })
	defer attaching.Wait()
	defer stop()
	review := time.NewTicker(r.Lease / ReviewsPerLease)
	defer review.Stop()
	for ctx.Err() == nil {
		r.Group.review(ctx)
		var elections <-chan bool
		if g := r.Group.group.Load(); g != nil && g.Elected() {
			return g
		} else if g != nil {
			elections = g.Elections()
		}
		select {
		case <-elections:
		case <-review.C:
		case <-ctx.Done():
		}
	}
	return nil
}

// finishRestore waits out the hold. A root that stops sooner holds again.
func (r *Runner) finishRestore(ctx context.Context) {
	hold := r.Replica.Hold()
	if hold == 0 {
		return
	}
	r.Log.Info("restored from a backup; writes wait while other proxies show later heads", "for", hold)
	if !clock.Sleep(ctx, hold) {
		return
	}
	if err := r.Identity.Update(func(i *identity.Identity) { i.Restored = false }); err != nil {
		r.Log.Warn("cannot note that the restore is complete; the next start will wait again", "error", err)
	}
}

// meetsOldLog reports whether a proxy that is to join a new group has the log of the one
// that a restore replaced. Raft would take that for a log of the new group.
func (r *Runner) meetsOldLog(ctx context.Context) bool {
	for id, report := range r.Group.askOthers(ctx, r.Replica.Directory.Roots()) {
		if len(report.Voters) > 0 {
			r.Log.Error("cannot start the root group: a member still has the log of an earlier one; "+
				"stop it, delete the raft folder in its data folder, and start it again", "member", r.Group.nameOf(id))
			clock.Sleep(ctx, r.Lease)
			return true
		}
	}
	return false
}
