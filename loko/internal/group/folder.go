package group

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/loko-dns/loko/internal/atomicfile"
)

// Exists reports whether a data folder is that of a member.
func Exists(data string) bool {
	_, err := os.Lstat(filepath.Join(data, folderName))
	return !errors.Is(err, fs.ErrNotExist)
}

// Erase removes a member's log from its data folder, all at once.
func Erase(data string) error {
	dir := filepath.Join(data, folderName)
	if err := os.RemoveAll(dir + ".old"); err != nil || !Exists(data) {
		return err
	}
	if err := os.Rename(dir, dir+".old"); err != nil {
		return err
	}
	return os.RemoveAll(dir + ".old")
}

// Found makes a lone root the only member of a new group, which [Open] starts.
// A crash leaves either the whole group or none.
func Found(c Config, inherited Inheritance) error {
	dir := filepath.Join(c.Data, folderName)
	draft := dir + ".new"
	if err := os.RemoveAll(draft); err != nil {
		return err
	}
	log, snapshots, err := c.openStores(draft)
	if err != nil {
		return err
	}
	if err := errors.Join(c.seed(log, snapshots, inherited), log.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft, dir); err != nil {
		return err
	}
	return atomicfile.SyncDir(c.Data)
}

// seed starts the log with a snapshot, which every later member must fetch.
func (c Config) seed(log *raftboltdb.BoltStore, snapshots raft.SnapshotStore, inherited Inheritance) error {
	const first = 1
	_, unused := raft.NewInmemTransport("")
	alone := raft.Configuration{Servers: []raft.Server{{ID: serverID(c.Self), Address: serverAddress(c.Self)}}}
	if err := raft.BootstrapCluster(c.raftConfig(), log, log, snapshots, unused, alone); err != nil {
		return err
	}
	sink, err := snapshots.Create(raft.SnapshotVersionMax, first, first, alone, first, unused)
	if err != nil {
		return err
	}
	if err := inherited.Persist(sink); err != nil {
		return err
	}
	return log.DeleteRange(first, first)
}

func (c Config) openStores(dir string) (*raftboltdb.BoltStore, raft.SnapshotStore, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, nil, err
	}
	// Raft never removes a snapshot that a crash cut short.
	drafts, _ := fs.Glob(os.DirFS(dir), "snapshots/*.tmp") // the pattern is well formed
	for _, draft := range drafts {
		if err := os.RemoveAll(filepath.Join(dir, draft)); err != nil {
			return nil, nil, err
		}
	}
	snapshots, err := raft.NewFileSnapshotStoreWithLogger(dir, snapshotsKept, raftLogger(c.Logger))
	if err != nil {
		return nil, nil, err
	}
	log, err := raftboltdb.New(raftboltdb.Options{
		Path: filepath.Join(dir, logName), MsgpackUseNewTimeFormat: true,
		BoltOptions: &bolt.Options{Timeout: 1}, // an open that panicked keeps its lock
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		err = errors.New("it is damaged, or held by another program")
	}
	return log, snapshots, err
}
