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
	entryOverhead  = 128
	compactRetry   = 5 * time.Second
	slowMemberPoll = 100 * time.Millisecond
)

// A tally weighs the log.
type tally struct {
	snapshot int64   // the keyspaces, as of the last snapshot
	since    int64   // the entries after it
	staged   int64   // the parts that a snapshot would have to keep
	last     []int64 // those to keep, oldest first
	lastSum  int64
	index    uint64 // of the last entry
	// lastStaged is the index of the last entry that the first release cannot apply.
	lastStaged uint64
}

func (t *tally) add(entry *raft.Log) {
	size := int64(len(entry.Data)) + entryOverhead
	t.since += size
	t.lastSum += size
	t.last = append(t.last, size)
	for len(t.last) > trailingEntries || t.lastSum > trailingBytes {
		t.lastSum, t.last = t.lastSum-t.last[0], t.last[1:]
	}
	t.index = entry.Index
	if isStaged(entry) {
		t.lastStaged = entry.Index
	}
}

func (t *tally) due() bool { return t.since-t.staged > max(minCompaction, t.snapshot) }

func (s *sequencer) weigh() tally {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.tally
}

// compact takes a snapshot whenever one is due, until the group closes.
func (g *Group) compact() {
	for {
		var err error
		select {
		case <-g.sequencer.overgrown:
			if g.awaitSlowMembers() {
				err = g.snapshot(0, g.await)
			}
		case index := <-g.gate.withheld:
			err = g.purge(index, g.await)
		case <-g.network.life.Done():
			return
		}
		if err != nil && g.network.life.Err() == nil {
			g.logger.Warn("cannot compact the root group's log yet", "error", err)
			clock.Sleep(g.network.life, compactRetry)
		}
	}
}

// awaitSlowMembers reports whether compaction is due. It first waits for members
// that are fetching what it would remove, and would have to start again with the
// snapshot. The log may double meanwhile.
func (g *Group) awaitSlowMembers() (due bool) {
	first := g.sequencer.weigh()
	for t := first; t.due(); t = g.sequencer.weigh() {
		fetching := g.Elected() && g.gate.fetchingBefore(t.index-uint64(len(t.last)))
		if !fetching || t.since > 2*first.since {
			return true
		}
		if !clock.Sleep(g.network.life, slowMemberPoll) {
			break
		}
	}
	return false
}

// purge replaces with a snapshot the entries that the first release cannot apply.
// One of them is at index, unless that is zero.
func (g *Group) purge(index uint64, await func(raft.Future) error) error {
	t := g.sequencer.weigh()
	index = max(index, t.lastStaged)
	if index == 0 || index < g.log.first.Load() || index > t.index {
		return nil
	}
	return g.snapshot(index, await)
}

// snapshot compacts the log, at least up to the entry at an index.
func (g *Group) snapshot(index uint64, await func(raft.Future) error) error {
	before := g.sequencer.weigh()
	trailing := min(uint64(len(before.last)), before.index-index)
	if err := g.reload(func(c *raft.ReloadableConfig) { c.TrailingLogs = trailing }); err != nil {
		return err
	}
	if err := await(g.raft.Snapshot()); err != nil && !errors.Is(err, raft.ErrNothingNewToSnapshot) {
		return err
	}
	size := g.machine.snapshot().inherited.size()
	s := g.sequencer
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tally.snapshot = size
	s.tally.since = max(s.tally.since-before.since+before.staged, 0)
	return nil
}

// prepareDowngrade leaves a log that the first release can go on from.
func (g *Group) prepareDowngrade() {
	if g.Damage() != nil {
		return
	}
	if err := g.purge(0, raft.Future.Error); err != nil {
		g.logger.Warn("cannot compact the root group's log; an earlier release could not lead with it", "error", err)
	}
}
