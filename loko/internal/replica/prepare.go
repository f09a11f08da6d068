package replica

import (
	"sync/atomic"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
	"github.com/loko-dns/loko/loko/internal/store/archive"
)

// A preparer does the slow work of a large commit ahead of it, and off the engine's goroutine.
type preparer struct {
	disk      *Disk
	directory *Directory
	store     *store.Store
	archive   *archive.Archive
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
	in := view.Of(p.directory.State(), next.ID())
	if index := p.index.Load(); index != nil && p.directory.serves(in) {
		(*index).Prepare(in, next)
	}
}
