package replica

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

const restoreStep = "stop it and run `loko restore BACKUP --data %s`"

// A Damage says which of the proxy's files are damaged, and what to do.
type Damage struct {
	data   string
	logger *slog.Logger
	// store is set at the start of a lone root whose store is damaged, and never changes.
	store error
	// outdated is set at a lone root whose place another copy of its data folder has taken.
	outdated atomic.Bool

	mu sync.Mutex
	// log is set from when Raft's log is found damaged until the member has caught up.
	log error
	// found is when that was, or zero once the log has been moved aside.
	found time.Time
}

func (d *Damage) noteStore(cause error) {
	d.store = fmt.Errorf("%w. This is the only root, so it serves what verifies as stale and takes no writes: "+
		restoreStep, cause, d.data)
	d.logger.Error("the root's data is damaged", "error", d.store)
}

// StoreLost reports whether the proxy is a lone root whose store is damaged, or out of date.
func (d *Damage) StoreLost() bool { return d.store != nil || d.outdated.Load() }

// NoteOutdatedRoot reports that another copy of this lone root's data folder has been the root.
func (d *Damage) NoteOutdatedRoot() {
	d.outdated.Store(true)
	d.logger.Error("this proxy is not the root", "error", d.Err())
}

// RootOutdated reports whether [Damage.NoteOutdatedRoot] has been called.
func (d *Damage) RootOutdated() bool { return d.outdated.Load() }

// NoteLog reports that the root group's log has just been found damaged.
func (d *Damage) NoteLog(cause error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.found = time.Now()
	d.reportLog(cause)
}

// NoteRepairing reports a repair that an earlier run began.
func (d *Damage) NoteRepairing() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.log == nil {
		d.reportLog(errors.New("the root group's log was damaged, and has not been fetched again yet"))
	}
}

// reportLog is for a caller that holds the lock.
func (d *Damage) reportLog(cause error) {
	d.log = fmt.Errorf("%w. This proxy does not vote, and repairs itself once the other members have a leader. "+
		"If they are too few to elect one, "+restoreStep, cause, d.data)
	d.logger.Error("cannot take part in the root group", "error", d.log)
}

// LogFound returns when the log was found damaged, or zero if it is not waiting to be reset.
func (d *Damage) LogFound() time.Time {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.found
}

// NoteReset reports that the damaged log has been moved aside.
func (d *Damage) NoteReset(aside string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.found = time.Time{}
	d.logger.Warn("fetching the root group's log again from its leader", "moved_to", aside)
}

// ClearLog notes that the log is whole again, or gone.
func (d *Damage) ClearLog() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.log = nil
	d.found = time.Time{}
}

// Err returns the damage, if there is any.
func (d *Damage) Err() error {
	if d.store != nil {
		return d.store
	}
	if d.outdated.Load() {
		return fmt.Errorf("another copy of this data folder has been the root, so this one may lack changes. "+
			"It serves its zones as stale and takes no writes: stop it. If the other is gone for good, "+
			restoreStep, d.data)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.log
}

// refusal returns the answer to whatever needs a root, if this proxy is damaged
// and the directory names no other. Waiting for one would only hide the cause.
func (d *Damage) refusal(self keyspace.ID, directory *Directory) error {
	err := d.Err()
	if err == nil || !d.StoreLost() && !slices.Equal(directory.Roots(), []keyspace.ID{self}) {
		return nil
	}
	return fmt.Errorf("%w: %s", overlay.ErrUnavailable, err.Error())
}
