package group

import (
	"errors"
	"time"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/internal/clock"
)

// Raft would compact its log by the count of entries, but one entry can be a
// whole zone. So it is done here, by their size.
const (
	// The log becomes a snapshot once it outweighs the keyspaces, or minCompaction
	// if that is more. A byte that is logged so costs at most one more in snapshots.
	minCompaction = 8 << 20
	// The end of the log is kept for members that are only a little behind.
	trailingEntries = 1024
	trailingBytes   = 2 << 20
	// entryOverhead is about what the log adds to an entry's data.
	entryOverhead = 128
	compactRetry  = 5 * time.Second
)

// A tally weighs the log.
type tally struct {
	snapshot int64   // the keyspaces, as of the last snapshot
	since    int64   // the entries after it
	last     []int64 // those to keep, oldest first
	lastSum  int64
}

// add counts an entry, and reports whether the log is due for compaction.
func (t *tally) add(entry *raft.Log) (due bool) {
	size := int64(len(entry.Data)) + entryOverhead
	t.since, t.lastSum, t.last = t.since+size, t.lastSum+size, append(t.last, size)
	for len(t.last) > trailingEntries || t.lastSum > trailingBytes {
		t.lastSum, t.last = t.lastSum-t.last[0], t.last[1:]
	}
	return t.due()
}

func (t *tally) due() bool { return t.since > max(minCompaction, t.snapshot) }

// compact takes a snapshot whenever one is due, until the group closes.
func (g *Group) compact() {
	for {
		select {
		case <-g.machine.overgrown:
		case <-g.network.life.Done():
			return
		}
		if err := g.snapshot(); err != nil && g.network.life.Err() == nil {
			g.logger.Warn("cannot compact the root group's log yet", "error", err)
			clock.Sleep(g.network.life, compactRetry)
		}
	}
}

func (g *Group) snapshot() error {
	m := g.machine
	m.mu.Lock()
	before := m.tally
	m.mu.Unlock()
	if !before.due() {
		return nil
	}
	if err := g.reload(func(c *raft.ReloadableConfig) { c.TrailingLogs = uint64(len(before.last)) }); err != nil {
		return err
	}
	if err := g.await(g.raft.Snapshot()); err != nil && !errors.Is(err, raft.ErrNothingNewToSnapshot) {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.tally.snapshot, m.tally.since = m.sum.size(), max(m.tally.since-before.since, 0)
	return nil
}
