package group

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
	"github.com/loko-dns/loko/loko/internal/store/boltfile"
)

func loggedBytes(g *Group) (total int) {
	first, _ := g.log.FirstIndex()
	last, _ := g.log.LastIndex()
	for i := first; i <= last; i++ {
		var entry raft.Log
		if g.log.GetLog(i, &entry) == nil {
			total += len(entry.Data)
		}
	}
	return total
}

func TestLogIsBoundedInBytesAndAbsenteeCatchesUp(t *testing.T) {
	if testing.Short() {
		t.Skip("it logs 24 MiB")
	}
	t.Parallel()
	c := newPatientCluster(t, 2*time.Second) // large entries hold up heartbeats on a busy machine
	absent := c.followers()[0]
	left := c.member(absent).Progress()
	c.stop(absent)
	for i := range 3 * minCompaction / keyspace.MaxValueSize {
		c.put("large", bytes.Repeat([]byte{byte(i)}, keyspace.MaxValueSize))
	}
	for _, id := range slices.DeleteFunc(slices.Clone(c.ids), func(id keyspace.ID) bool { return id == absent }) {
		c.awaitState(id)
		eventually(t, func() error {
			g := c.member(id)
			first, _ := g.log.FirstIndex()
			snapshots, _ := filepath.Glob(filepath.Join(c.configs[id].Data, folderName, "snapshots", "*"))
			if size := loggedBytes(g); size > minCompaction+trailingBytes || first <= left+1 || len(snapshots) != 1 {
				return fmt.Errorf("the log has %d bytes from entry %d on, beside the snapshots %q", size, first, snapshots)
			}
			return nil
		})
	}
	c.start(absent)
	c.awaitState(absent)
}

func TestEveryMemberRestarts(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	c.put("key", []byte("value"))
	before := c.leadership
	for _, id := range c.ids {
		c.stop(id)
	}
	for _, id := range c.ids {
		c.start(id)
	}
	after := c.lead()
	if after.Term <= before.Term || before.Term <= 7 || after.LongestLease != time.Second {
		t.Errorf("terms 7, %d and %d, and the longest lease is %v", before.Term, after.Term, after.LongestLease)
	}
	if got := after.States[c.state.ID()]; got.History() != c.state.History() {
		t.Errorf("version %d of %d was inherited", got.Version(), c.state.Version())
	}
}

func TestMinorityCannotCommit(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	for _, id := range c.followers() {
		c.stop(id)
	}
	for _, err := range []error{c.leadership.Commit([]store.Write{c.sign("key", nil)}), c.leadership.Confirm()} {
		if !errors.Is(err, ErrDeposed) {
			t.Errorf("got %v from a leader alone", err)
		}
	}
}

func TestEarlierReignCannotCommit(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	earlier := c.lead()
	c.leadership = nil
	c.lead()
	if err := earlier.Commit([]store.Write{c.sign("lost", nil)}); !errors.Is(err, ErrDeposed) {
		t.Errorf("got %v", err)
	}
	c.put("kept", nil)
	c.awaitState(c.followers()[0])
}

func TestReshapeKeepsTheQuorum(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	followers := c.followers()
	down, up, stranger := followers[0], followers[1], keyspace.ID{4}
	c.stop(down)
	wanted := append(slices.DeleteFunc(slices.Clone(c.ids), func(id keyspace.ID) bool { return id == up }), stranger)
	for range 5 {
		if needed, _ := c.lead().group.Reshape(wanted, c.progress); !needed {
			t.Fatal("the group claims to have settled")
		}
	}
	if voters, _ := c.lead().group.Members(); len(voters) != 3 || slices.Contains(voters, stranger) {
		t.Errorf("the voters are %v", voters)
	}
	c.put("key", nil)
}

// A fullDisk refuses some writes.
type fullDisk struct {
	*raft.InmemStore
	refusals int
}

func (d *fullDisk) SetUint64(key []byte, value uint64) error {
	if d.refusals--; d.refusals >= 0 {
		return syscall.ENOSPC
	}
	return d.InmemStore.SetUint64(key, value)
}

func TestTermWaitsForTheDisk(t *testing.T) {
	t.Parallel()
	s := retryingStore{&fullDisk{raft.NewInmemStore(), 2}, context.Background(), slog.New(slog.DiscardHandler)}
	must(t, s.SetUint64([]byte("term"), 5))
	if term, _ := s.GetUint64([]byte("term")); term != 5 {
		t.Errorf("term %d was saved", term)
	}
}

func TestTheLogStoresNoFreeList(t *testing.T) {
	t.Parallel()
	data := t.TempDir()
	withFolder(t, data, func(f *folder) {
		must(t, f.log.StoreLog(&raft.Log{Index: 1, Type: raft.LogNoop}))
		header, err := boltfile.ReadHeader(f.log.file)
		must(t, err)
		const freeListAt = 48 // in each of the two meta pages; all ones if there is none
		for meta := range slices.Chunk(header, len(header)/2) {
			if !bytes.HasPrefix(meta[freeListAt:], bytes.Repeat([]byte{0xff}, 8)) {
				t.Error("a commit has written the free list")
			}
		}
	})
}
