// Package store keeps a proxy's keyspaces on disk, in one bbolt file and a
// journal of the latest changes.
//
// It stores heads and entries, not Merkle nodes: trees are rebuilt on loading
// and checked against their signed heads. docs/reference/storage.md gives the layout.
package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	bolt "go.etcd.io/bbolt"

	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/loko/internal/prepared"
	"github.com/loko-dns/loko/loko/internal/store/boltfile"
)

const (
	fileName = "loko.db"
	lockName = "loko.lock"
)

var (
	// ErrDamaged means that what is on disk is not what was written.
	ErrDamaged = errors.New("the store is damaged")
	// ErrInUse means that another process has the data folder open.
	ErrInUse = errors.New("the data folder is in use by another process")
	// ErrFormat means that this release cannot read the store's format.
	ErrFormat = errors.New("unsupported store format")
	// ErrWrite means that the disk refused a write, which may be tried again.
	ErrWrite = errors.New("the disk refused the write")
)

// A Store is an open data folder. It is safe for concurrent use.
type Store struct {
	lock   *os.File
	commit func(*bolt.Tx) error // tests make it fail
	closed error                // what reads and writes fail with while file is nil

	mu   sync.RWMutex
	file *os.File        // for checks and repairs beneath bbolt; nil once closed
	db   *bolt.DB        // nil from a failed commit until that is undone
	undo boltfile.Header // what the file must begin with before db is opened again

	journal journal
	chores  chores

	// stepping is taken before mu by work that is done in steps.
	stepping sync.Mutex
	staged   prepared.Table[*staging]
}

// Open opens the store in dir, creating either if need be. It touches no file
// but its own, and leaves the permissions of an existing folder alone.
func Open(dir string) (*Store, error) {
	s := newStore(dir)
	if err := s.open(dir); err != nil {
		_ = s.Abandon() // what was read of the journal must not be taken for the whole
		return nil, fmt.Errorf("open data folder %s: %w", dir, err)
	}
	return s, nil
}

func newStore(dir string) *Store {
	s := &Store{
		commit: (*bolt.Tx).Commit, closed: fs.ErrClosed,
		journal: journal{path: filepath.Join(dir, journalName), sync: syncData},
		chores:  newChores(),
	}
	s.staged.Discard = func(*staging) { s.chores.signal() }
	return s
}

func (s *Store) lockFolder(dir string) (err error) {
	if s.lock, err = os.OpenFile(filepath.Join(dir, lockName), os.O_RDWR|os.O_CREATE, 0o600); err != nil {
		return err
	}
	if err := lock(s.lock); errors.Is(err, errLocked) {
		return fmt.Errorf("%w: stop it, or choose another folder", ErrInUse)
	} else if err != nil {
		return fmt.Errorf("lock %s: %w", lockName, err)
	}
	return nil
}

func (s *Store) open(dir string) (err error) {
	if err := atomicfile.MkdirAll(dir); err != nil {
		return err
	}
	if err := s.lockFolder(dir); err != nil {
		return err
	}
	path := filepath.Join(dir, fileName)
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		if err := create(path); err != nil {
			return err
		}
	}
	if s.file, err = os.OpenFile(path, os.O_RDWR, 0); err != nil {
		return err
	}
	if err := s.openEngine(); err != nil {
		return err
	}
	// A killed process may have set an epoch and not synced it. The journal must
	// not be overwritten while a power cut could bring the old epoch back.
	if err := s.journal.sync(s.file); err != nil {
		return err
	}
	return s.view(func(t tables) error {
		if err := t.checkKeys(); err != nil {
			return err
		}
		e, err := t.epoch()
		if e == (epoch{}) {
			return err
		}
		return s.journal.recover(e, t.journalSize(e))
	})
}

// create builds an empty store under another name first, so that a file at
// path that is not a whole store is always a sign of damage.
func create(path string) error {
	dir := filepath.Dir(path)
	draft, err := os.CreateTemp(dir, fileName+".new-*")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	if err := draft.Close(); err != nil {
		return err
	}
	db, err := bolt.Open(draft.Name(), 0o600, engineOptions())
	if err != nil {
		return err
	}
	db.AllocSize = growthStep
	if err := errors.Join(db.Update(createTables), db.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft.Name(), path); err != nil {
		return err
	}
	// The folder itself may be new, and made by somebody else. Its parent need not be ours to read.
	if err := atomicfile.SyncDir(filepath.Dir(dir)); err != nil && !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return atomicfile.SyncDir(dir)
}

// Abandon is [Store.Close] for a damaged store: it writes nothing.
func (s *Store) Abandon() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.journal.begin(epoch{})
	return s.closeFiles()
}

// Close finishes what large commits have left to do, closes the store and unlocks its folder.
func (s *Store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.journal.inUse() {
		_ = s.checkpoint(nil, false) // or else the next start reads the journal
	}
	s.staged.DropFunc(func(*staging) bool { return true })
	for {
		if more, err := s.tidy(); !more || err != nil { // the next start goes on with it
			return s.closeFiles()
		}
	}
}

func (s *Store) closeFiles() error {
	err := s.closeEngine()
	for _, f := range []*os.File{s.journal.file, s.file, s.lock} {
		if f != nil {
			err = errors.Join(err, f.Close())
		}
	}
	s.journal.file, s.file, s.lock = nil, nil, nil
	return err
}

// Ping waits for any write in progress, as a commit would, and opens the tables.
func (s *Store) Ping() error {
	return s.view(func(tables) error { return nil })
}

// Meta returns the value that SetMeta stored under key, or nil if there is none.
func (s *Store) Meta(key string) (value []byte, err error) {
	err = s.view(func(t tables) (err error) {
		value, err = t.meta.get([]byte(key))
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("read %q: %w", key, err)
	}
	return value, nil
}

// SetMeta stores value under key, and syncs it.
func (s *Store) SetMeta(key string, value []byte) error {
	return s.update(func(t tables) error { return t.meta.put([]byte(key), value) })
}
