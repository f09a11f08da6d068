// Package staging keeps large changes from holding up small ones.
//
// A link, Raft's log and the engine each do one thing at a time. So before a large change
// is submitted it is staged: it goes in the background up to the root, into the group's
// log, and down to every proxy that its commit will wait for, and each of those does the
// slow work of applying it. The overlay's messages then carry only its name.
//
// Staging decides nothing. If it fails or is skipped the commit is as safe as ever, and
// the change is fetched when a message names it, while the link waits.
package staging

import (
	"context"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/replica/bulk"
)

// Large is the size from which a change or a state is staged. It takes under a second at 600 kbit/s.
const Large = httpapi.LargeChange

// Progress is how far the slowest transfer of a change has come. Its receiver is zero for the root group.
type Progress = bulk.Progress

// Config describes the proxy. Its functions are called on any goroutine.
type Config struct {
	// Held returns the proxy's copy of a keyspace, or else the empty state.
	Held func(keyspace.ID) *keyspace.State
	// Admit refuses a change that the root would not commit.
	Admit func(*keyspace.Change) error
	// Prepare does the slow work of saving and serving a state. Without a change, that came whole.
	Prepare func(held, next *keyspace.State, change *keyspace.Change)
	// Place says where the proxy is now. The state that the change leads to is nil if it is not known.
	Place func(id keyspace.ID, next *keyspace.State) Place
}

// A Place is where a proxy is in the tree, for one change.
type Place struct {
	Root bool
	// Log, at the leader of a root group, brings the change to most members.
	Log func(ctx context.Context, c *keyspace.Change, progress func(done, total int64)) error
	// Parent is nil without a link. OldParent says that there is one, to an earlier release.
	Parent    *Peer
	OldParent bool
	// Children are those that the commit will wait for, other than any of an earlier release.
	// One is nil if its link has ended and its lease has not, since it may be about to return.
	Children []*Peer
	// Whole says that the commit will push them a large state, as they may not have the last.
	Whole bool
}

// An Area holds what has been staged at one proxy. It is safe for concurrent use.
type Area struct {
	config   Config
	shelf    shelf
	partials bulk.Partials
}

// NewArea returns an empty area.
func NewArea(c Config) *Area { return &Area{config: c} }

// Stage returns when a change is wherever its commit will need it, or cannot be brought
// further. It returns the state that the change leads to, if this proxy can tell.
// Call release once the outcome is known.
func (a *Area) Stage(
	ctx context.Context, c *keyspace.Change, report func(Progress),
) (next *keyspace.State, release func()) {
	it := a.shelf.put(newChange(c))
	a.sendUp(ctx, it, report)
	return it.result.Load(), func() { a.shelf.release(it) }
}

// Holds reports whether a whole state has been staged through this proxy.
func (a *Area) Holds(s *keyspace.State) bool { return a.shelf.find(newState(s).name) != nil }

// Keep notes a change that has come by another way, so that no neighbour need send it.
func (a *Area) Keep(c *keyspace.Change) {
	if it := newChange(c); !a.isPast(it) {
		a.shelf.put(it)
	}
}

// Supersede takes the proxy's new copy of a keyspace. What was staged for that version or an
// earlier one is freed soon: no message ever names a change that has lost to another.
func (a *Area) Supersede(held *keyspace.State) { a.shelf.supersede(held.ID(), held.Version()) }

// isPast reports whether a change's version is taken, by itself or by another.
func (a *Area) isPast(it *item) bool {
	return a.config.Held(it.name.Keyspace).Version() >= it.version
}

// Close frees what is staged.
func (a *Area) Close() { a.shelf.clear() }
