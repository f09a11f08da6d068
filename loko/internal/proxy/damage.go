package proxy

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

const restoreStep = "stop it and run `loko restore BACKUP --data %s`"

// A damageReport says which of the proxy's files are damaged, and what to do.
type damageReport struct {
	// store is set at the start of a lone root whose store is damaged, and never changes.
	store error

	mu sync.Mutex
	// log is set from when Raft's log is found damaged until the member has caught up.
	log error
	// found is when that was, or zero once the log has been moved aside.
	found time.Time
}

func (d *damageReport) noteStore(cause error, c Config) {
	d.store = fmt.Errorf("%w. This is the only root, so it serves what verifies as stale and takes no writes: "+
		restoreStep, cause, c.Data)
	c.Logger.Error("the root's data is damaged", "error", d.store)
}

func (d *damageReport) noteLog(cause error, c Config) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.found = time.Now()
	d.reportLog(cause, c)
}

// noteRepairing reports a repair that an earlier run began.
func (d *damageReport) noteRepairing(c Config) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.log == nil {
		d.reportLog(errors.New("the root group's log was damaged, and has not been fetched again yet"), c)
	}
}

// reportLog is for a caller that holds the lock.
func (d *damageReport) reportLog(cause error, c Config) {
	d.log = fmt.Errorf("%w. This proxy does not vote, and repairs itself once the other members have a leader. "+
		"If they are too few to elect one, "+restoreStep, cause, c.Data)
	c.Logger.Error("cannot take part in the root group", "error", d.log)
}

// logFound returns when the log was found damaged, or zero if it is not waiting to be reset.
func (d *damageReport) logFound() time.Time {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.found
}

func (d *damageReport) noteReset(aside string, log *slog.Logger) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.found = time.Time{}
	log.Warn("fetching the root group's log again from its leader", "moved_to", aside)
}

func (d *damageReport) clearLog() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.log = nil
	d.found = time.Time{}
}

func (d *damageReport) err() error {
	if d.store != nil {
		return d.store
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.log
}

// refusal returns the answer to whatever needs a root, if this proxy is damaged
// and the directory names no other. Waiting for one would only hide the cause.
func (d *damageReport) refusal(self keyspace.ID, c *catalog) error {
	err := d.err()
	if err == nil || d.store == nil && !slices.Equal(c.roots(), []keyspace.ID{self}) {
		return nil
	}
	return fmt.Errorf("%w: %s", overlay.ErrUnavailable, err.Error())
}
