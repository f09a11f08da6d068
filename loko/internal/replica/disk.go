package replica

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/replica/forks"
	"github.com/loko-dns/loko/loko/internal/store"
	"github.com/loko-dns/loko/loko/internal/store/space"
	"github.com/loko-dns/loko/loko/internal/store/stall"
)

const (
	// recallCost is about what [store.Store.Recall] reads for each keyspace.
	recallCost = 4 << 10
	// probeEvery is how often the store is tried during work that may take any time.
	probeEvery = time.Second
)

// A Disk watches the writes to the store, and lets a member of the root group do without
// one that hangs. The hang counts as a failed write, so the member serves from memory.
// Other proxies wait: a lone root has no other copy, and nobody depends on an edge.
type Disk struct {
	watch     stall.Watch
	space     space.Monitor
	store     *store.Store
	forks     *forks.Recorder
	directory *Directory
	identity  *identity.File
}

func newDisk(f *Folder, recorder *forks.Recorder, directory *Directory, c Config) *Disk {
	d := &Disk{store: f.Store, forks: recorder, directory: directory, identity: f.Identity}
	d.space.Folder = f.path
	d.watch.Limit = max(c.Lease, stall.MinLimit)
	d.watch.Changed = func(hung bool) {
		if hung {
			c.Log.Error("the store's disk does not respond; this proxy serves from memory: check the disk")
		} else {
			c.Log.Info("the store's disk responds again")
		}
	}
	return d
}

// Hung reports whether the proxy is doing without its store.
func (d *Disk) Hung() bool { return d.watch.Hung() }

// Err says why the data folder takes no writes, and what to do, if there is a reason.
func (d *Disk) Err() error {
	if d.Hung() {
		return fmt.Errorf("the disk of %s does not respond: check it; "+
			"queries are answered from memory, and no restart is needed", d.space.Folder)
	}
	return d.space.Err()
}

// Do makes a small call that uses the disk. After [stall.ErrHung] it may still be running.
func (d *Disk) Do(call func() error) error {
	_, err := try(d, 0, func() (struct{}, error) { return struct{}{}, call() })
	return err
}

// unlessHung does optional work in the store, and leaves it running if the store hangs.
// The work may take any time, so what is timed is a small read between its steps.
func (d *Disk) unlessHung(work func()) {
	if d.Hung() {
		return
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	for !d.Hung() {
		select {
		case <-done:
			return
		case <-time.After(probeEvery):
			_ = d.Do(d.store.Ping) // only a hang matters here
		}
	}
}

// Commit saves writes, after any branches that they replace.
func (d *Disk) Commit(writes []store.Write) error {
	var size int64
	for _, w := range writes {
		for _, c := range w.Changes {
			size += int64(c.Size())
		}
		if len(w.Changes) == 0 && w.State != nil {
			size += w.State.Tree().Size()
		}
	}
	_, err := try(d, size, func() (struct{}, error) { return struct{}{}, d.forks.Commit(d.store, writes) })
	if errors.Is(err, stall.ErrHung) { // which is reported only while it lasts
		return err
	}
	return d.space.Note(err)
}

// Recall is [store.Store.Recall]. If the store hangs, the states come without their logs.
func (d *Disk) Recall(states map[keyspace.ID]*keyspace.State) []store.Loaded {
	states = maps.Clone(states)
	loaded, err := try(d, int64(len(states))*recallCost, func() ([]store.Loaded, error) {
		return d.store.Recall(states), nil
	})
	if err != nil {
		for id, state := range states {
			loaded = append(loaded, store.Loaded{ID: id, State: state})
		}
	}
	return loaded
}

func try[T any](d *Disk, size int64, call func() (T, error)) (T, error) {
	me := d.identity.Get()
	if d.Hung() || !me.Root && slices.Contains(d.directory.Roots(), me.Self) {
		return stall.Try(&d.watch, size, call)
	}
	return call()
}
