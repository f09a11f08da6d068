package replica

import (
	"cmp"
	"maps"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/store"
	"github.com/loko-dns/loko/loko/internal/store/archive"
)

// An archiver gives the archive what a lone root commits. In a root group, the
// group's log does that, since a member's own copies may skip versions.
type archiver struct {
	archive  *archive.Archive
	identity *identity.File
	// committed has the last state of each keyspace, or is nil unless this is a lone root.
	committed map[keyspace.ID]*keyspace.State
}

func newArchiver(a *archive.Archive, me *identity.File, loaded []store.Loaded) *archiver {
	r := &archiver{archive: a, identity: me}
	if me.Get().Root {
		r.committed = map[keyspace.ID]*keyspace.State{}
		for _, l := range loaded {
			r.committed[l.ID] = l.State
		}
	}
	return r
}

// around returns a commit that also records. That comes first, so that no crash parts a large
// change from its old values. If the commit then fails, no head leads to what was recorded.
func (r *archiver) around(commit func([]store.Write) error) func([]store.Write) error {
	return func(writes []store.Write) error {
		if r.committed == nil || !r.identity.Get().Root {
			r.committed = nil
			return commit(writes)
		}
		next := map[keyspace.ID]*keyspace.State{}
		for _, w := range writes {
			r.archive.Record(cmp.Or(next[w.ID], r.committed[w.ID], keyspace.Empty(w.ID)), w.Changes, time.Now())
			next[w.ID] = w.State
		}
		err := commit(writes)
		if err == nil {
			maps.Copy(r.committed, next)
		}
		return err
	}
}
