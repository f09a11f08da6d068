package replica

import (
	"slices"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/store"
)

// AwaitsDisbanding reports whether the directory has, ever since a restore, named a
// member of the root group that the restore replaced. Starting a group then would
// draw it in, with a log that is of another one.
func (r *Replica) AwaitsDisbanding() bool {
	noteRemovals(r.identity, r.Directory.State())
	return len(r.identity.Get().Disbanded) > 0
}

// notingRemovals returns a commit that sees every version of the directory before it is
// acknowledged. So no removal is missed, however soon the member is added again.
func notingRemovals(me *identity.File, commit func([]store.Write) error) func([]store.Write) error {
	return func(writes []store.Write) error {
		err := commit(writes)
		tree := me.Get().Tree
		for _, w := range writes {
			if err == nil && w.ID == tree && w.State != nil {
				noteRemovals(me, keyspace.Directory{State: w.State})
			}
		}
		return err
	}
}

func noteRemovals(me *identity.File, directory keyspace.Directory) {
	disbanded := me.Get().Disbanded
	if len(disbanded) == 0 {
		return
	}
	roots, _ := directory.Roots() // the directory is whole
	removed := func(id keyspace.ID) bool { return !slices.Contains(roots, id) }
	if slices.ContainsFunc(disbanded, removed) {
		_ = me.Update(func(i *identity.Identity) { // AwaitsDisbanding tries again
			i.Disbanded = slices.DeleteFunc(slices.Clone(i.Disbanded), removed)
		})
	}
}
