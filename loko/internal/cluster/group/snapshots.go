package group

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/internal/atomicfile"
)

// Raft chooses these names.
const (
	snapshotsName = "snapshots"
	draftSuffix   = ".tmp"
)

// A snapshotStore adds to Raft's own what that leaves out. Raft has a checksum for
// a snapshot's contents but not for its description, and passes over one that it
// cannot read.
type snapshotStore struct {
	*raft.FileSnapshotStore
	dir   string
	alarm *alarm
}

func openSnapshots(c Config, dir string, a *alarm) (*snapshotStore, error) {
	files, err := raft.NewFileSnapshotStoreWithLogger(dir, snapshotsKept, raftLogger(c.Logger))
	if err != nil {
		return nil, err
	}
	s := &snapshotStore{files, filepath.Join(dir, snapshotsName), a}
	// Raft never removes a snapshot that a crash cut short.
	drafts, _ := fs.Glob(os.DirFS(s.dir), "*"+draftSuffix) // the pattern is well formed
	for _, draft := range drafts {
		if err := os.RemoveAll(filepath.Join(s.dir, draft)); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// verify returns the index of the latest snapshot, or zero if there is none.
func (s *snapshotStore) verify() (index uint64, err error) {
	list, err := s.List()
	if err != nil || len(list) == 0 {
		return 0, err
	}
	_, contents, err := s.Open(list[0].ID)
	if err != nil {
		return 0, err
	}
	return list[0].Index, contents.Close()
}

// Create syncs the names of the snapshot's files, which Raft does not.
func (s *snapshotStore) Create(version raft.SnapshotVersion, index, term uint64,
	members raft.Configuration, membersIndex uint64, transport raft.Transport,
) (raft.SnapshotSink, error) {
	if err := s.alarm.err(); err != nil {
		return nil, err
	}
	sink, err := s.FileSnapshotStore.Create(version, index, term, members, membersIndex, transport)
	if err != nil {
		return nil, err
	}
	if err := atomicfile.SyncDir(filepath.Join(s.dir, sink.ID()+draftSuffix)); err != nil {
		return nil, errors.Join(err, sink.Cancel())
	}
	return sink, nil
}

func (s *snapshotStore) List() ([]*raft.SnapshotMeta, error) {
	before := s.names()
	list, err := s.FileSnapshotStore.List()
	if err != nil || len(list) > 0 || len(before) == 0 {
		return list, err
	}
	_, contents, err := s.Open(before[0]) // to learn why it was passed over
	if err != nil {
		return nil, err
	}
	contents.Close()
	return nil, errors.New("the snapshots cannot be listed just now")
}

// names lists the folders of finished snapshots.
func (s *snapshotStore) names() (names []string) {
	folders, _ := os.ReadDir(s.dir) // Raft reports a failure when it lists them
	for _, folder := range folders {
		if folder.IsDir() && !strings.HasSuffix(folder.Name(), draftSuffix) {
			names = append(names, folder.Name())
		}
	}
	return names
}

func (s *snapshotStore) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	meta, contents, err := s.FileSnapshotStore.Open(id)
	if err == nil {
		err = s.verifyMeta(id, meta)
		if err == nil {
			return meta, contents, nil
		}
		contents.Close()
	}
	// Running out of file descriptors is no damage, nor is being replaced.
	errno, fromSystem := errors.AsType[syscall.Errno](err)
	if fromSystem && errno != syscall.EIO && !errors.Is(err, fs.ErrNotExist) || s.replaced(id) {
		return nil, nil, err
	}
	return nil, nil, s.alarm.raise(damaged("snapshot %s: %w", id, err))
}

// replaced reports whether Raft has removed a snapshot, or is about to.
func (s *snapshotStore) replaced(id string) bool {
	list, _ := s.FileSnapshotStore.List()
	return len(list) > 0 && list[0].ID != id
}

// verifyMeta relies on each field being recorded twice: in the folder's name, in
// the size of the contents, or in Peers, which is an older list of the voters.
func (s *snapshotStore) verifyMeta(id string, meta *raft.SnapshotMeta) error {
	contents, err := os.Stat(filepath.Join(s.dir, id, "state.bin"))
	if err != nil {
		return err
	}
	named := meta.ID == id && strings.HasPrefix(id, fmt.Sprintf("%d-%d-", meta.Term, meta.Index))
	ordered := meta.ConfigurationIndex > 0 && meta.ConfigurationIndex <= meta.Index
	if !named || !ordered || meta.Size != contents.Size() || meta.Version != raft.SnapshotVersionMax {
		return errors.New("its description does not fit it")
	}
	for _, member := range meta.Configuration.Servers {
		if bytes.Contains(meta.Peers, []byte(member.Address)) != (member.Suffrage == raft.Voter) {
			return errors.New("its two lists of voters differ")
		}
	}
	return verifyMembers(meta.Configuration)
}
