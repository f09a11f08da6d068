package store

import (
	"bytes"
	"errors"
	"fmt"
	"runtime/debug"

	bolt "go.etcd.io/bbolt"

	"github.com/loko-dns/loko/loko/internal/store/boltfile"
)

const (
	// A page is a physical sector, so that no commit writes to one of an earlier commit.
	pageSize = sectorSize
	// growthStep is how far the file grows ahead of need. Each step costs a sync.
	growthStep = 1 << 20
)

func engineOptions() *bolt.Options {
	return &bolt.Options{
		PageSize: pageSize,
		// A stored free list is rewritten whole by every commit, which would
		// make a small update cost as much as the last big deletion.
		NoFreelistSync:  true,
		FreelistType:    bolt.FreelistMapType,
		InitialMmapSize: initialMapping,
		Timeout:         1, // if some other tool holds bbolt's own lock, fail at once
	}
}

func (s *Store) openEngine() error {
	if err := boltfile.Check(s.file); err != nil {
		return asDamage(err)
	}
	db, err := bolt.Open(s.file.Name(), 0o600, engineOptions())
	if err != nil {
		return fmt.Errorf("open %s, which no other program may hold: %w", fileName, err)
	}
	db.AllocSize = growthStep
	s.db = db
	return nil
}

func (s *Store) closeEngine() error {
	if s.db == nil {
		return nil
	}
	db := s.db
	s.db = nil
	return db.Close()
}

// view runs read in a read-only transaction.
func (s *Store) view(read func(tables) error) error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.read(read)
}

// read is view for a caller that holds the lock.
func (s *Store) read(read func(tables) error) error {
	switch {
	case s.file == nil:
		return s.closed
	case s.db == nil:
		return fmt.Errorf("%w, and the store cannot be read until one succeeds", ErrWrite)
	}
	if _, err := s.readHeader(); err != nil {
		return err
	}
	return s.transact(false, func(_ *bolt.Tx, t tables) error { return read(t) })
}

// update runs write in a transaction and syncs it. After an error the store
// holds what it held before.
func (s *Store) update(write func(tables) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.write(write)
}

// write is update for a caller that holds the lock.
func (s *Store) write(write func(tables) error) error {
	if s.file == nil {
		return s.closed
	}
	if err := s.restore(); err != nil {
		return s.refused(err)
	}
	before, err := s.readHeader()
	if err != nil {
		return err
	}
	err = s.transact(true, func(tx *bolt.Tx, t tables) error {
		if err := write(t); err != nil {
			return err
		}
		s.undo = before
		if err := s.commit(tx); err != nil {
			return err
		}
		s.undo = nil
		return nil
	})
	if s.undo != nil {
		return s.refused(errors.Join(err, s.restore()))
	}
	return err
}

func (s *Store) refused(cause error) error {
	if errors.Is(cause, ErrDamaged) {
		return cause
	}
	return fmt.Errorf("%w: %w; check the free space and health of the disk under %s", ErrWrite, cause, s.file.Name())
}

// restore undoes a failed commit, if there was one. When only the last sync
// fails, bbolt goes on from a commit that we have reported as refused and the
// disk may not have. Pages are copied on write, so the old header is all it
// takes to go back.
func (s *Store) restore() error {
	if s.undo == nil {
		return nil
	}
	retry := s.db == nil // the page cache may show a header that the disk never took
	if err := s.closeEngine(); err != nil {
		return err
	}
	if now, err := s.readHeader(); retry || err != nil || !bytes.Equal(now, s.undo) {
		if _, err := s.file.WriteAt(s.undo, 0); err != nil {
			return err
		}
		if err := s.file.Sync(); err != nil {
			return err
		}
	}
	if err := s.openEngine(); err != nil {
		return err
	}
	s.undo = nil
	dropPages(s.db)
	return nil
}

// transact runs body and rolls back whatever that does not commit. If the file
// goes bad while it is open, bbolt panics or its mapping faults; both become errors.
func (s *Store) transact(writable bool, body func(*bolt.Tx, tables) error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if p := recover(); p != nil {
			err = damaged("%v", p)
		}
	}()
	tx, err := s.db.Begin(writable)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // fails only if already committed
	t, err := openTables(tx)
	if err != nil {
		return err
	}
	return body(tx, t)
}

func (s *Store) readHeader() (boltfile.Header, error) {
	h, err := boltfile.ReadHeader(s.file)
	return h, asDamage(err)
}

// asDamage wraps what package boltfile found in [ErrDamaged].
func asDamage(err error) error {
	if _, ok := errors.AsType[boltfile.Damage](err); ok {
		return damaged("%w", err)
	}
	return err
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrDamaged, fmt.Errorf(format, args...))
}
