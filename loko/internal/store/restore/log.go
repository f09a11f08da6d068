package restore

import (
	"maps"
	"slices"

	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/group"
	"github.com/loko-dns/loko/loko/internal/store"
)

// takeLog adds to a member's store what only its log of the root group has, and returns
// what the store then holds. The log has every keyspace, and the store only those that
// the member served.
func (r *restoration) takeLog(held []store.Loaded, data string) ([]store.Loaded, error) {
	logged, err := group.Replay(data)
	if err != nil {
		r.UnreadLog = err.Error()
	}
	heads := logged.Lineages()
	copies := map[keyspace.ID]store.Loaded{}
	for _, l := range held {
		copies[l.ID] = l
	}
	var writes []store.Write
	for id, state := range logged.States {
		if own, ok := copies[id]; !ok || own.Err != nil || r.mayFollow(state, heads[id], own.State) {
			copies[id] = store.Loaded{ID: id, State: state}
			writes = append(writes, store.Write{ID: id, State: state, Lineage: heads[id]})
		}
	}
	return slices.Collect(maps.Values(copies)), r.store.Commit(writes)
}

// mayFollow reports whether a state is later than the store's own, and not known to be of another branch.
func (r *restoration) mayFollow(state *keyspace.State, heads []lineage.Link, own *keyspace.State) bool {
	if state.Version() <= own.Version() {
		return false
	}
	// Fewer heads prove less, so an error does no harm.
	chain, _ := r.store.Lineage(state.Head(), store.LineageQuery{Since: own.Version(), Unsaved: heads})
	return chain.Compare(own.Version(), own.History()) != lineage.Forks
}
