package group

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/loko/internal/store/boltfile"
)

// Raft and its store choose these names.
const (
	termKey      = "CurrentTerm"
	voteTermKey  = "LastVoteTerm"
	candidateKey = "LastVoteCand"
	votesBucket  = "conf"
)

// maxVotesSize is far more than two terms and a member's address take.
const maxVotesSize = 1 << 10

// votes are what a member has promised: its term, and whom it last voted for.
type votes struct {
	term, voteTerm uint64
	candidate      string
}

// merge adds what the log's copy knows. That is ahead only if an earlier release
// ran last. It has no checksum, but a term that is too high does no harm.
func (v votes) merge(logged votes) votes {
	v.term = max(v.term, logged.term)
	if logged.voteTerm > v.voteTerm && logged.voteTerm <= v.term {
		v.voteTerm = logged.voteTerm
		v.candidate = logged.candidate
	}
	return v
}

func (v votes) encode() []byte {
	b := binary.BigEndian.AppendUint64(nil, v.term)
	b = binary.BigEndian.AppendUint64(b, v.voteTerm)
	b = append(b, v.candidate...)
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(b, crcTable))
}

// parseVotes returns zero unless the checksum holds.
func parseVotes(b []byte) votes {
	if len(b) < 16+crc32.Size {
		return votes{}
	}
	v := votes{binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:]), string(b[16 : len(b)-crc32.Size])}
	if !bytes.Equal(v.encode(), b) {
		return votes{}
	}
	return v
}

// readVotes returns zero for a file that is missing or damaged. The log has a copy.
func readVotes(dir string) (votes, error) {
	f, err := os.Open(filepath.Join(dir, votesName))
	if errors.Is(err, fs.ErrNotExist) {
		return votes{}, nil
	}
	if err != nil {
		return votes{}, err
	}
	defer f.Close()
	content, err := io.ReadAll(io.LimitReader(f, maxVotesSize))
	if errors.Is(err, syscall.EIO) {
		return votes{}, nil
	}
	return parseVotes(content), err
}

func (v votes) write(dir string) error {
	return atomicfile.Write(filepath.Join(dir, votesName), v.encode())
}

// set takes in one of the log's keys.
func (v *votes) set(key string, value []byte) {
	switch {
	case key == candidateKey && len(value) < maxVotesSize/2:
		v.candidate = string(value)
	case key == termKey && len(value) == 8:
		v.term = binary.BigEndian.Uint64(value)
	case key == voteTermKey && len(value) == 8:
		v.voteTerm = binary.BigEndian.Uint64(value)
	}
}

// votes returns the log's copy.
func (s *logStore) votes() (v votes, err error) {
	err = s.read(func() error {
		for _, key := range []string{termKey, voteTermKey, candidateKey} {
			value, err := s.db.Get([]byte(key))
			if err != nil && !errors.Is(err, raftboltdb.ErrKeyNotFound) {
				return err
			}
			v.set(key, value)
		}
		return nil
	})
	return v, err
}

// rescueVotes saves what a damaged log still says of them. In the folder of an
// earlier release, that is the only copy.
func rescueVotes(dir string) error {
	saved, err := readVotes(dir)
	if err != nil {
		return err
	}
	log, err := os.Open(filepath.Join(dir, logName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer log.Close()
	var logged votes
	_ = boltfile.Salvage(log, func(bucket string, key, value []byte) { // it gives what it can
		if bucket == votesBucket {
			logged.set(string(key), value)
		}
	})
	return saved.merge(logged).write(dir)
}

// A voteStore keeps the votes in a file of their own, so that they outlast the
// log, and also in the log, where earlier releases look. It implements
// [raft.StableStore].
type voteStore struct {
	writeFile func(votes) error
	log       *logStore

	mu            sync.Mutex
	saved, logged votes
	// nextVoteTerm waits for its candidate, which Raft always sets next.
	nextVoteTerm uint64
}

func openVotes(dir string, log *logStore) (s *voteStore, err error) {
	s = &voteStore{writeFile: func(v votes) error { return v.write(dir) }, log: log}
	if s.saved, err = readVotes(dir); err != nil {
		return nil, err
	}
	if s.logged, err = log.votes(); err != nil {
		return nil, err
	}
	return s, s.save(s.saved.merge(s.logged))
}

func (s *voteStore) save(next votes) error {
	if err := s.log.alarm.err(); err != nil {
		return err
	}
	if next != s.saved {
		if err := s.log.disk.Time(0, func() error { return s.writeFile(next) }); err != nil {
			return err
		}
		s.saved = next
	}
	return s.log.write(0, func() (err error) {
		if next.term != s.logged.term {
			err = s.log.db.SetUint64([]byte(termKey), next.term)
		}
		if err == nil && next.voteTerm != s.logged.voteTerm {
			err = s.log.db.SetUint64([]byte(voteTermKey), next.voteTerm)
		}
		if err == nil && next.candidate != s.logged.candidate {
			err = s.log.db.Set([]byte(candidateKey), []byte(next.candidate))
		}
		if err == nil {
			s.logged = next
		}
		return err
	})
}

func (s *voteStore) GetUint64(key []byte) (uint64, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch string(key) {
	case termKey:
		return s.saved.term, nil
	case voteTermKey:
		return s.saved.voteTerm, nil
	}
	return 0, unknownKey(key)
}

func (s *voteStore) SetUint64(key []byte, value uint64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch string(key) {
	case termKey:
		next := s.saved
		next.term = max(next.term, value)
		return s.save(next)
	case voteTermKey:
		s.nextVoteTerm = value
		return nil
	}
	return unknownKey(key)
}

func (s *voteStore) Get(key []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case string(key) != candidateKey:
		return nil, unknownKey(key)
	case s.saved.candidate == "":
		return nil, raftboltdb.ErrKeyNotFound
	}
	return []byte(s.saved.candidate), nil
}

func (s *voteStore) Set(key, value []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if string(key) != candidateKey {
		return unknownKey(key)
	}
	return s.save(votes{s.saved.term, s.nextVoteTerm, string(value)})
}

func unknownKey(key []byte) error { return fmt.Errorf("the key %q is not one that is stored", key) }
