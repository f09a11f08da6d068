package replica

import (
	"sync/atomic"

	"github.com/loko-dns/loko/loko/internal/cluster/identity"
)

// A loneTerm is the term of the only root there is. It must be on disk before anything
// is committed in it, and no sooner, so that a root can start on a full disk. Only
// runs that committed nothing can then share their term with a later one.
type loneTerm struct {
	identity *identity.File
	unsaved  atomic.Uint32 // zero once it is on disk
}

func (t *loneTerm) begin() uint32 {
	term := t.identity.Get().Term + 1
	t.unsaved.Store(term)
	_ = t.save() // the first commit tries again, and reports it
	return term
}

func (t *loneTerm) save() error {
	term := t.unsaved.Load()
	if term == 0 {
		return nil
	}
	err := t.identity.Update(func(i *identity.Identity) { i.Term = max(i.Term, term) })
	if err == nil {
		t.unsaved.CompareAndSwap(term, 0)
	}
	return err
}
