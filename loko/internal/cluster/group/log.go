package group

import (
	"errors"
	"io/fs"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/loko-dns/loko/loko/internal/store/boltfile"
	"github.com/loko-dns/loko/loko/internal/store/stall"
)

// A logStore is Raft's log. It adds a checksum to each entry, and raises the alarm
// rather than return one that is damaged. It implements [raft.LogStore].
type logStore struct {
	db    *raftboltdb.BoltStore
	file  *os.File // for checks beneath bbolt
	alarm *alarm
	// disk times every write, and those of the votes. A read that hangs in bbolt's
	// mapping soon stops the whole process, which the others take for its death.
	disk *stall.Watch

	writing sync.Mutex
	// Every entry from first to last must be there. Older ones may be, beyond the
	// gap that a leader's snapshot leaves.
	first, last atomic.Uint64
}

// openLog checks the file's pages before bbolt maps or walks them. Unless it is
// read-only, it creates a file that is missing.
func openLog(path string, readOnly bool, a *alarm) (*logStore, error) {
	err := checkPages(path)
	if errors.Is(err, fs.ErrNotExist) && readOnly {
		return nil, damaged("%s is missing", logName)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	db, err := raftboltdb.New(raftboltdb.Options{
		Path: path, MsgpackUseNewTimeFormat: true,
		BoltOptions: &bolt.Options{
			ReadOnly: readOnly,
			// A stored free list is rewritten whole by every commit, and is long after a compaction.
			NoFreelistSync: true,
			Timeout:        1, // if another program holds the file, fail at once
		},
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, errors.New("another program holds it: stop that one")
	}
	if err != nil {
		return nil, err
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &logStore{db: db, file: file, alarm: a, disk: new(stall.Watch)}, nil
}

func checkPages(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	return asDamage(boltfile.Check(f))
}

// asDamage wraps what package boltfile found in [ErrDamaged].
func asDamage(err error) error {
	if _, ok := errors.AsType[boltfile.Damage](err); ok {
		return damaged("%w", err)
	}
	return err
}

func (s *logStore) Close() error { return errors.Join(s.db.Close(), s.file.Close()) }

// verify reads the entries from the last back. They must reach the snapshot, and
// be of no term later than the member's own.
func (s *logStore) verify(snapshot, term uint64) (first, last uint64, err error) {
	last, err = s.LastIndex()
	if err != nil {
		return 0, 0, err
	}
	var after *raft.Log
	for first = last + 1; first > 1; first-- {
		index := first - 1
		entry := new(raft.Log)
		err := s.get(index, entry)
		switch {
		case errors.Is(err, raft.ErrLogNotFound) && index <= snapshot:
			return first, last, nil
		case errors.Is(err, raft.ErrLogNotFound):
			return 0, 0, damaged("entry %d is missing", index)
		case err != nil:
			return 0, 0, err
		case entry.Term > term:
			return 0, 0, damaged("entry %d is of a later term than this member", index)
		case after != nil && index != snapshot: // what a leader's snapshot replaced may be left over
			if err := verifyNeighbours(entry, after); err != nil {
				return 0, 0, damaged("%w", err)
			}
		}
		after = entry
	}
	return first, last, nil
}

// read runs a call to bbolt. If the file goes bad while it is open, bbolt panics
// or its mapping faults; both become damage.
func (s *logStore) read(call func() error) error {
	if s.checkHeader() != nil { // perhaps only because a commit is writing it
		return s.write(0, call)
	}
	return s.guard(call)
}

// write is read for a call that must be the only one to change the file. It
// writes about size bytes.
func (s *logStore) write(size int64, call func() error) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := s.checkHeader(); err != nil {
		return s.alarm.raise(err)
	}
	return s.disk.Time(size, func() error { return s.guard(call) })
}

// checkHeader keeps bbolt from a panic while it holds locks that Close needs.
func (s *logStore) checkHeader() error {
	_, err := boltfile.ReadHeader(s.file)
	return asDamage(err)
}

func (s *logStore) guard(call func() error) (err error) {
	if err := s.alarm.err(); err != nil {
		return err
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if p := recover(); p != nil {
			err = s.alarm.raise(damaged("%s cannot be read: %v", logName, p))
		}
	}()
	return s.alarm.raise(call())
}

func (s *logStore) FirstIndex() (index uint64, err error) {
	err = s.read(func() (err error) {
		index, err = s.db.FirstIndex()
		return err
	})
	return index, err
}

func (s *logStore) LastIndex() (index uint64, err error) {
	err = s.read(func() (err error) {
		index, err = s.db.LastIndex()
		return err
	})
	return index, err
}

// GetLog returns an empty entry once the alarm has been raised. An error would
// make Raft panic, and end DNS. The entry goes nowhere, since the member is silent
// by then, writes nothing, and cannot lead.
func (s *logStore) GetLog(index uint64, entry *raft.Log) error {
	err := s.get(index, entry)
	if errors.Is(err, raft.ErrLogNotFound) && s.lost(index) {
		err = s.alarm.raise(damaged("entry %d is missing", index))
	}
	if errors.Is(err, ErrDamaged) {
		*entry = raft.Log{Index: index, Type: raft.LogNoop}
		return nil
	}
	return err
}

func (s *logStore) get(index uint64, entry *raft.Log) error {
	return s.read(func() error {
		err := s.db.GetLog(index, entry)
		if errors.Is(err, raft.ErrLogNotFound) || errors.Is(err, bolterrors.ErrDatabaseNotOpen) {
			return err
		}
		if err != nil {
			return damaged("entry %d cannot be decoded: %w", index, err)
		}
		if err := verifyEntry(entry, index); err != nil {
			return damaged("%w", err)
		}
		return nil
	})
}

// lost reports whether an entry is missing although nothing has deleted it.
func (s *logStore) lost(index uint64) bool {
	if index < s.first.Load() || index > s.last.Load() {
		return false
	}
	s.writing.Lock() // it may have been stored just after the search
	defer s.writing.Unlock()
	err := s.guard(func() error { return s.db.GetLog(index, new(raft.Log)) })
	return err != nil && index >= s.first.Load() && index <= s.last.Load()
}

func (s *logStore) StoreLog(entry *raft.Log) error { return s.StoreLogs([]*raft.Log{entry}) }

// StoreLogs trusts entries without a checksum: they are this member's own, or have
// passed the gate.
func (s *logStore) StoreLogs(entries []*raft.Log) error {
	var size int64
	for _, entry := range entries {
		size += int64(len(entry.Data))
		if !hasChecksum(entry) {
			entry.Extensions = checksum(entry)
		}
	}
	return s.write(size, func() error {
		if err := s.db.StoreLogs(entries); err != nil {
			return err
		}
		if entries[0].Index != s.last.Load()+1 {
			s.first.Store(entries[0].Index)
		}
		s.last.Store(entries[len(entries)-1].Index)
		return nil
	})
}

// DeleteRange deletes from either end of the log.
func (s *logStore) DeleteRange(from, to uint64) error {
	return s.write(minCompaction, func() error {
		if from > s.first.Load() {
			s.last.Store(min(s.last.Load(), from-1))
		} else {
			s.first.Store(max(s.first.Load(), to+1))
		}
		return s.db.DeleteRange(from, to)
	})
}
