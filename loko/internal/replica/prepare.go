package replica

import (
	"sync/atomic"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
	"github.com/loko-dns/loko/loko/internal/store/archive"
)

// A preparer does the slow work of a large commit ahead of it, and off the engine's goroutine.
type preparer struct {
	disk    *Disk
	store   *store.Store
	archive *archive.Archive
	// keepsHistory reports whether this proxy is the root, or a member of its group.
	keepsHistory func() bool
	// index is set by [Replica.Start]: DNS reads through the engine, and so is built after it.
	index atomic.Pointer[Index]
}

// prepare implements [engine.Config.Prepare]. The index comes last: building it takes memory
// for a while, and the store's garbage would then let the heap grow to twice that.
func (p *preparer) prepare(held, next *keyspace.State, change *keyspace.Change) {
	p.disk.unlessHung(func() {
		p.store.Prepare(next, change)
		if change != nil && p.keepsHistory() {
			p.archive.Prepare(held, next, change)
		}
	})
	if index := p.index.Load(); index != nil {
		(*index).Prepare(next)
	}
}
