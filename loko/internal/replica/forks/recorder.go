package forks

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"github.com/loko-dns/loko/internal/format/branch"
	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
	"github.com/loko-dns/loko/overlay"
)

// maxRefused bounds the refused branches that wait for the disk. The proxies that
// offered them keep them too.
const maxRefused = 4096

const advice = "to get its records back, run `loko export --branch FILE`"

// A Recorder logs forks, and keeps the branches that lose.
type Recorder struct {
	data string
	log  *slog.Logger
	// name gives the name of a keyspace or a proxy.
	name    func(keyspace.ID) string
	refused chan *keyspace.State

	mu   sync.Mutex
	left []*keyspace.State // that are not yet on disk
}

// NewRecorder returns a recorder for a data folder.
func NewRecorder(data string, log *slog.Logger, name func(keyspace.ID) string) *Recorder {
	return &Recorder{data: data, log: log, name: name, refused: make(chan *keyspace.State, maxRefused)}
}

// Report takes news of a fork. It does not wait for the disk.
func (r *Recorder) Report(f overlay.Fork[*keyspace.State]) {
	log := r.log.With("keyspace", r.name(keyspace.ID(f.Object)), "version", f.Own.Number)
	switch f.Kind {
	case overlay.ForkFound:
		log.Warn("fork: the parent is on another branch; this keyspace is stale here until the root has ruled",
			"parent_version", f.Other.Number)
	case overlay.ForkStuck:
		log.Error("fork: cannot change to the root's branch; this keyspace stays stale here", "error", f.Err)
	case overlay.ForkLeft:
		log.Error("fork: changed to the root's branch, which lacks updates that this proxy held",
			"root_version", f.Other.Number)
		r.leave(f.Lost)
	case overlay.ForkRefused:
		log.Error("fork: another proxy holds updates that do not follow the root's; the root keeps its own branch",
			"lost_version", f.Other.Number)
		select {
		case r.refused <- f.Lost:
		default:
		}
	case overlay.ForkReported:
		log.Error("fork: a proxy has changed to the root's branch, and keeps the lost one in its data folder",
			"proxy", r.name(keyspace.ID(f.Proxy)), "lost_version", f.Other.Number)
	case overlay.ForkUnchecked:
		log.Warn("took a later version without proof that it follows this one: "+
			"the heads between are gone, or the sender is of an earlier release",
			"later_version", f.Other.Number)
	}
}

// Stranded is for the copies that only a lost branch of the directory admitted.
// The root has none of them, and will not ask for them.
func (r *Recorder) Stranded(lost keyspace.Directory, copies []*keyspace.State) {
	for _, s := range copies {
		admission, _, _ := lost.Admission(s.ID()) // the directory is whole
		r.log.Error("fork: only the lost branch of the directory has this keyspace; "+
			"to bring it back whole, run `loko admit NAME ID`",
			"name", admission.Name, "id", s.ID(), "version", s.Version())
		r.leave(s)
	}
}

// Replacing is for a new leader, whose own copy gives way to the group's. That
// is the first head of chain.
func (r *Recorder) Replacing(own *keyspace.State, chain lineage.Chain) {
	if len(chain) == 0 {
		return
	}
	next := chain[0].Head
	f := overlay.Fork[*keyspace.State]{
		Kind: overlay.ForkLeft, Object: overlay.ID(own.ID()), Lost: own,
		Own: versionOf(own), Other: overlay.Version{Number: next.Version},
	}
	switch relation := chain.Compare(own.Version(), own.History()); {
	case relation == lineage.Descends:
		return
	case relation == lineage.Unknown && own.Version() < next.Version:
		f.Kind = overlay.ForkUnchecked
	}
	r.Report(f)
}

func (r *Recorder) leave(lost *keyspace.State) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.left = append(r.left, lost)
}

// Commit passes writes on to a store, once the branches that this proxy has left
// are saved. If one cannot be, its keyspace is held back: the store may have the
// only copy. Calls must not overlap.
func (r *Recorder) Commit(s *store.Store, writes []store.Write) error {
	r.mu.Lock()
	left := r.left
	r.left = nil
	r.mu.Unlock()
	var failure error
	for _, lost := range left {
		if err := r.keep(lost); err != nil {
			failure = err
			r.leave(lost)
			writes = slices.DeleteFunc(slices.Clone(writes), func(w store.Write) bool { return w.ID == lost.ID() })
		}
	}
	return errors.Join(s.Commit(writes), failure)
}

// KeepRefused saves the branches that the root refuses, until ctx ends.
func (r *Recorder) KeepRefused(ctx context.Context) {
	for {
		select {
		case lost := <-r.refused:
			if err := r.keep(lost); err != nil {
				r.log.Error("fork: the lost branch is only with the proxy that offered it", "error", err)
			}
		case <-ctx.Done():
			return
		}
	}
}

func (r *Recorder) keep(lost *keyspace.State) error {
	path, err := branch.Keep(r.data, lost)
	if err != nil {
		return fmt.Errorf("keep the lost branch of %s: %w", r.name(lost.ID()), err)
	}
	r.log.Warn("fork: kept the lost branch; "+advice,
		"keyspace", r.name(lost.ID()), "version", lost.Version(), "file", path)
	return nil
}
