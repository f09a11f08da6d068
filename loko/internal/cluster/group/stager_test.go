package group

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
)

const largeValue = 200 << 10

// newStagingCluster is patient, since these tests need one leadership to last.
func newStagingCluster(t *testing.T) *cluster {
	t.Parallel()
	c := newPatientCluster(t, 2*time.Second)
	eventually(t, func() error {
		if logged := c.lead().group.sequencer.announcedMembers(); len(logged) < len(c.ids) {
			return fmt.Errorf("%d members have announced themselves", len(logged))
		}
		return nil
	})
	return c
}

func (c *cluster) signLarge(key string) store.Write {
	return c.sign(key, bytes.Repeat([]byte(key[:1]), largeValue))
}

// stageUpTo stages at least so many bytes of a write, and returns the progress that was reported.
func (c *cluster) stageUpTo(w store.Write, size int64) (reports []int64) {
	c.t.Helper()
	ctx, cancel := context.WithCancel(c.t.Context())
	defer cancel()
	err := c.lead().Stage(ctx, w.Changes[0], func(done, _ int64) {
		reports = append(reports, done)
		if done >= size {
			cancel()
		}
	})
	if !errors.Is(err, context.Canceled) {
		must(c.t, err)
	}
	return reports
}

func (c *cluster) stage(w store.Write) []int64 { return c.stageUpTo(w, int64(w.Changes[0].Size())) }

// commit returns the entry that committed a write.
func (c *cluster) commit(w store.Write) (entry raft.Log) {
	c.t.Helper()
	l := c.lead()
	must(c.t, l.Commit([]store.Write{w}))
	must(c.t, l.group.log.GetLog(l.group.sequencer.weigh().index, &entry))
	c.state = w.State
	return entry
}

// wantAllCurrent waits until every member has all that was put, and no parts.
func (c *cluster) wantAllCurrent() {
	c.t.Helper()
	for _, id := range c.ids {
		c.awaitState(id)
		c.awaitStaged(id, 0)
	}
}

func (c *cluster) awaitStaged(id keyspace.ID, size int64) {
	c.t.Helper()
	eventually(c.t, func() error {
		c.lead()
		if got := c.member(id).sequencer.weigh().staged; got != size {
			return fmt.Errorf("member %d has %d bytes of parts, not %d", id[0], got, size)
		}
		return c.member(id).Damage()
	})
}

func TestAStagedChangeResumesAndIsCommittedByName(t *testing.T) {
	c := newStagingCluster(t)
	var offered atomic.Pointer[keyspace.Change]
	follower := c.followers()[0]
	config := c.configs[follower]
	config.Staged = offered.Store
	c.configs[follower] = config
	c.stop(follower)
	c.start(follower)

	w := c.signLarge("large")
	first := c.stageUpTo(w, 2*minPart)
	second := c.stage(w)
	if all := slices.Concat(first, second); !slices.IsSorted(all) || second[0] == first[len(first)-1] {
		t.Errorf("the first call reported %v, and the second %v", first, second)
	}
	eventually(t, func() error {
		if got := offered.Load(); got == nil || !bytes.Equal(got.Bytes(), w.Changes[0].Bytes()) {
			return errors.New("the follower has not been given the change")
		}
		return nil
	})
	if entry := c.commit(w); len(entry.Data) > 200 {
		t.Errorf("the commit has %d bytes", len(entry.Data))
	}
	c.wantAllCurrent()
	if size := loggedBytes(c.lead().group); size > largeValue*11/10 {
		t.Errorf("%d bytes were logged", size)
	}
}

func TestALargeBatchThatWasNotStagedGoesInParts(t *testing.T) {
	c := newStagingCluster(t)
	for _, whole := range []bool{false, true} {
		w := c.signLarge(fmt.Sprint(whole))
		if whole {
			w.Changes = nil
		}
		c.lead().stager.pacer.measured = time.Time{}
		if entry := c.commit(w); entry.Data[0] != kindStagedEntry {
			t.Errorf("it was committed by %d bytes of kind %d", len(entry.Data), entry.Data[0])
		}
		c.wantAllCurrent()
	}
}

func TestPartsOutlastSnapshotsAndRestarts(t *testing.T) {
	c := newStagingCluster(t)
	absent, restarted := c.followers()[0], c.followers()[1]
	c.stop(absent)
	w := c.signLarge("large")
	reports := c.stageUpTo(w, 2*minPart)
	c.awaitStaged(restarted, reports[len(reports)-1])
	for _, g := range []*Group{c.lead().group, c.member(restarted)} {
		must(t, g.snapshot(g.sequencer.weigh().index, g.await))
	}
	c.start(absent) // it is sent the leader's snapshot
	c.awaitStaged(absent, reports[len(reports)-1])
	c.stop(restarted)
	c.start(restarted)
	c.stage(w)
	if entry := c.commit(w); entry.Data[0] != kindStagedBatch {
		t.Errorf("it was committed by an entry of kind %d", entry.Data[0])
	}
	c.wantAllCurrent()
}

func TestANewLeaderStagesAfreshWhileAMemberIsDown(t *testing.T) {
	c := newStagingCluster(t)
	w := c.signLarge("large")
	c.stageUpTo(w, 2*minPart)
	earlier := c.lead()
	c.stop(earlier.group.self)
	if err := earlier.Stage(t.Context(), w.Changes[0], nil); !errors.Is(err, ErrDeposed) {
		t.Errorf("the earlier leader got %v", err)
	}
	c.awaitStaged(c.lead().group.self, 0)
	c.stage(w)
	if entry := c.commit(w); entry.Data[0] != kindStagedBatch {
		t.Errorf("it was committed by an entry of kind %d", entry.Data[0])
	}
	c.start(earlier.group.self)
	c.wantAllCurrent()
}

func TestPartsThatAreNeverCommittedAreDropped(t *testing.T) {
	c := newStagingCluster(t)
	l := c.lead()
	var oldest store.Write
	var kept int64
	for i := range maxIdleStagings + 1 {
		w := c.sign(fmt.Sprint(i), nil)
		must(t, l.Stage(t.Context(), w.Changes[0], nil))
		if i == 0 {
			oldest = w
		} else {
			kept += int64(w.Changes[0].Size())
		}
	}
	for _, id := range c.ids {
		c.awaitStaged(id, kept)
	}
	c.commit(oldest)
	_, err := l.group.propose(encodeNotes(l.Term, l.stager.housekeeping(time.Now().Add(stagingLife))))
	must(t, err)
	c.wantAllCurrent()
}

// wrapCallsTo changes the connections that are made to a member from now on.
func (c *cluster) wrapCallsTo(id keyspace.ID, wrap func(net.Conn) net.Conn) {
	c.wrap.Store(new(func(to keyspace.ID, conn net.Conn) net.Conn {
		if to == id {
			return wrap(conn)
		}
		return conn
	}))
}

func stagedEntries(g *Group) (count int) {
	last, _ := g.log.LastIndex()
	for i := range last + 1 {
		var entry raft.Log
		if g.log.get(i, &entry) == nil && isStaged(&entry) {
			count++
		}
	}
	return count
}

func TestAMemberOfTheFirstReleaseIsNeverSentAStagedEntry(t *testing.T) {
	c := newStagingCluster(t)
	old := c.followers()[0]
	c.stop(old)
	missed := c.signLarge("missed")
	c.stage(missed)
	if entry := c.commit(missed); !isStaged(&entry) {
		t.Fatal("a member that is down keeps the others from staging")
	}
	interrupted := c.signLarge("interrupted")
	c.stage(interrupted)

	c.wrapCallsTo(old, func(conn net.Conn) net.Conn { return FirstReleaseConn{conn} })
	c.start(old)
	c.awaitState(old)
	c.commit(interrupted)
	later := c.signLarge("later")
	if reports := c.stage(later); len(reports) > 0 {
		t.Errorf("parts were logged: %v", reports)
	}
	c.commit(later)
	c.wantAllCurrent()
	if count := stagedEntries(c.member(old)); count > 0 {
		t.Errorf("it was sent %d", count)
	}
}

func TestACleanStopLeavesNoStagedEntry(t *testing.T) {
	c := newStagingCluster(t)
	follower := c.followers()[0]
	c.commit(c.signLarge("large"))
	c.awaitState(follower)
	if stagedEntries(c.member(follower)) == 0 {
		t.Fatal("nothing was staged")
	}
	c.stop(follower)
	c.start(follower)
	if count := stagedEntries(c.member(follower)); count > 0 {
		t.Errorf("%d are left", count)
	}
	c.wantAllCurrent()
}

func TestMembersThatAreBusyApplyingGoOnLogging(t *testing.T) {
	c := newStagingCluster(t)
	for _, id := range c.followers() {
		m := c.member(id).machine
		m.mu.Lock()
		defer m.mu.Unlock()
	}
	l := c.lead()
	for range 140 { // Raft itself queues 128
		w := c.sign("key", nil)
		must(t, l.Commit([]store.Write{w}))
		c.state = w.State
	}
	m := l.group.machine
	m.mu.Lock()
	defer m.mu.Unlock()
	must(t, l.Confirm())
}
