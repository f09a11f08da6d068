package replica

import (
	"cmp"
	"context"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
	"github.com/loko-dns/loko/loko/internal/store"
	"github.com/loko-dns/loko/overlay"
)

// Tree returns the ID of the tree's directory.
func (r *Replica) Tree() keyspace.ID { return r.Directory.ID() }

// Root returns the root, unless this proxy does not reach one.
func (r *Replica) Root() (_ keyspace.ID, ok bool) {
	place := r.Engine.Status()
	if place.Root {
		return r.Self, true
	}
	if !place.Leased || len(place.Path) == 0 {
		return keyspace.ID{}, false
	}
	return place.Path[0], true
}

// Read returns the whole state of a keyspace at a level.
func (r *Replica) Read(
	ctx context.Context, id keyspace.ID, level keyspace.Level, after overlay.Stamp,
) (*keyspace.State, overlay.Stamp, error) {
	if err := r.checkRegion(id); err != nil {
		return nil, after, err
	}
	refusal := r.Damage.refusal(r.Self, r.Directory)
	if refusal != nil && (level.Kind != keyspace.Local || r.Held(id).Version() == 0) {
		return nil, after, refusal
	}
	return r.Engine.Read(ctx, engine.Read{Keyspace: id, Level: level, After: after})
}

// ReadAfter returns a whole state that has all that a past has seen or depends on.
func (r *Replica) ReadAfter(ctx context.Context, id keyspace.ID, past overlay.Past) (*keyspace.State, error) {
	if err := r.checkRegion(id); err != nil {
		return nil, err
	}
	return r.Engine.ReadAfter(ctx, id, past)
}

// ReadAll returns the whole states that some keyspaces had at one instant.
func (r *Replica) ReadAll(ctx context.Context, ids []keyspace.ID) ([]*keyspace.State, error) {
	if err := r.checkRegion(ids...); err != nil {
		return nil, err
	}
	return r.Engine.ReadAll(ctx, ids)
}

// Held returns this proxy's copy of a keyspace, however old, or else the empty state.
func (r *Replica) Held(id keyspace.ID) *keyspace.State { return r.Engine.Held(id) }

// Peek returns a state that was current at most bound ago, and counts as no demand.
func (r *Replica) Peek(ctx context.Context, id keyspace.ID, bound time.Duration) (*keyspace.State, error) {
	if err := cmp.Or(r.checkRegion(id), r.Damage.refusal(r.Self, r.Directory)); err != nil {
		return nil, err
	}
	return r.Engine.Peek(ctx, id, bound)
}

// Accept refuses the head of a change that the directory does not admit.
func (r *Replica) Accept(ctx context.Context, h keyspace.Head) error {
	if err := r.Damage.refusal(r.Self, r.Directory); err != nil {
		return err
	}
	_, err := r.Directory.Admit(h, nil)
	if err == nil || r.Directory.State().Version() >= h.Admission {
		return err
	}
	// The signer has seen a later directory than this proxy has.
	if _, _, err := r.Read(ctx, r.Tree(), keyspace.Level{Kind: keyspace.Linearizable}, overlay.Stamp{}); err != nil {
		return err
	}
	_, err = r.Directory.Admit(h, nil)
	return err
}

// Settle returns once all that is committed to a keyspace is on every subscriber.
func (r *Replica) Settle(ctx context.Context, id keyspace.ID) error {
	return r.Engine.Settle(ctx, id)
}

// Submit commits a change, or all those of a transaction, whose heads were accepted.
func (r *Replica) Submit(ctx context.Context, after httpapi.Token, changes ...*keyspace.Change) (overlay.Stamp, error) {
	for _, c := range changes {
		if err := r.Directory.admitChange(c); err != nil {
			return after.Stamp, err
		}
	}
	return r.Engine.Submit(ctx, changes, after.Stamp, after.Past)
}

// Revisions returns what this proxy's log holds of the way to a head.
func (r *Replica) Revisions(head keyspace.Head, after uint64) ([]revision.Revision, error) {
	return r.Store.Revisions(head, after)
}

// Lineage returns a head, and those that this proxy keeps of the way to it.
func (r *Replica) Lineage(head keyspace.Head, since, atLeast uint64) (lineage.Chain, error) {
	return r.Store.Lineage(head, store.LineageQuery{Since: since, AtLeast: atLeast})
}

// Copies returns the directory and what it admits, as held here.
func (r *Replica) Copies() []*keyspace.State {
	directory := r.Directory.State()
	admissions, _ := directory.Admissions() // the directory is whole
	copies := []*keyspace.State{directory.State}
	for id := range admissions {
		copies = append(copies, r.Held(id))
	}
	return copies
}
