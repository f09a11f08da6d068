package forks

import (
	"context"
	"fmt"
	"log/slog"
	"sync"

	"github.com/loko-dns/loko/internal/branch"
	"github.com/loko-dns/loko/internal/lineage"
	"github.com/loko-dns/loko/keyspace"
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
		log.Warn("fork: the parent is on another branch; this keyspace is stale here until the root has ruled", "parent_version", f.Other.Number)
	case overlay.ForkStuck:
		log.Error("fork: cannot change to the root's branch; this keyspace stays stale here", "error", f.Err)
	case overlay.ForkLeft:
		log.Error("fork: changed to the root's branch, which lacks updates that this proxy held", "root_version", f.Other.Number)
		r.mu.Lock()
		r.left = append(r.left, f.Lost)
		r.mu.Unlock()
	case overlay.ForkRefused:
		log.Error("fork: another proxy holds updates that do not follow the root's; the root keeps its own branch", "lost_version", f.Other.Number)
		select {
		case r.refused <- f.Lost:
		default:
		}
	case overlay.ForkReported:
		log.Error("fork: a proxy has changed to the root's branch, and keeps the lost one in its data folder",
			"proxy", r.name(keyspace.ID(f.Proxy)), "lost_version", f.Other.Number)
	case overlay.ForkUnchecked:
		log.Warn("took a later version without proof that it follows this one: the heads between are gone, or the sender is of an earlier release",
			"later_version", f.Other.Number)
	}
}

// Replacing is for a new leader, whose own copy gives way to the group's. That
// is the first head of chain.
func (r *Recorder) Replacing(own *keyspace.State, chain lineage.Chain) {
	policy, _ := own.Policy() // the state is whole
	if len(chain) == 0 || policy.Durability == keyspace.DurabilityLocal {
		return
	}
	next := chain[0].Head
	if own.Version() > next.Version || chain.Compare(own.Version(), own.History()) == lineage.Forks {
		r.Report(overlay.Fork[*keyspace.State]{
			Kind: overlay.ForkLeft, Object: overlay.ID(own.ID()), Lost: own,
			Own: versionOf(own), Other: overlay.Version{Number: next.Version},
		})
	}
}

// KeepLeft saves the branches that this proxy has left. Until it has succeeded,
// the store must not be written: that may hold the only copy. Calls must not overlap.
func (r *Recorder) KeepLeft() error {
	r.mu.Lock()
	left := r.left
	r.mu.Unlock()
	for _, lost := range left {
		if err := r.keep(lost); err != nil {
			return err
		}
		r.mu.Lock()
		r.left = r.left[1:]
		r.mu.Unlock()
	}
	return nil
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
	r.log.Warn("fork: kept the lost branch; "+advice, "keyspace", r.name(lost.ID()), "version", lost.Version(), "file", path)
	return nil
}
