package store

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store/boltfile"
)

// Remains are the parts of a damaged store that still verify.
type Remains struct {
	// Loaded has each keyspace at the last version that can be reached, which
	// need not be the last that was committed.
	Loaded []Loaded
	// Meta has what [Store.SetMeta] stored.
	Meta map[string][]byte
}

// Salvage reads what it can of a damaged store, and writes nothing. The store
// that it returns only keeps the folder locked: its reads and writes fail with cause.
func Salvage(dir string, cause error) (*Store, Remains, error) {
	s := newStore(dir)
	s.closed = cause
	var found salvager
	err := s.lockFolder(dir)
	if err == nil {
		err = found.readTables(filepath.Join(dir, fileName))
	}
	if err != nil {
		s.Close()
		return nil, Remains{}, fmt.Errorf("read the damaged store in %s: %w", dir, err)
	}
	found.readJournal(s.journal.path)
	return s, Remains{found.load(), found.meta}, nil
}

// A salvager gathers a store's contents without bbolt.
type salvager struct {
	epoch   epoch
	meta    map[string][]byte
	heads   []keyspace.Head
	entries map[keyspace.ID][]keyspace.Edit // from last to first
	layers  map[keyspace.ID]layer
	layered map[string][]keyspace.Edit // by bucket
	journal journal
}

func (s *salvager) readTables(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	s.meta = map[string][]byte{}
	s.entries = map[keyspace.ID][]keyspace.Edit{}
	s.layers = map[keyspace.ID]layer{}
	s.layered = map[string][]keyspace.Edit{}
	return boltfile.Salvage(f, s.visit)
}

func (s *salvager) visit(bucket string, key, stored []byte) {
	var id keyspace.ID
	rest := key[copy(id[:], key):]
	if bucket == string(entriesBucket) {
		s.entries[id] = append(s.entries[id], keyspace.Edit{Key: bytes.Clone(rest), Value: bytes.Clone(stored)})
		return
	}
	if strings.HasPrefix(bucket, layerPrefix) {
		s.layered[bucket] = append(s.layered[bucket], parseLayerEdit(bytes.Clone(key), bytes.Clone(stored)))
		return
	}
	value, err := verified(key, stored)
	if err != nil {
		return
	}
	switch bucket {
	case string(formatBucket):
		if bytes.Equal(key, epochKey) {
			copy(s.epoch[:], value)
		}
		if l, ok := parseLayer(value); ok && len(key) == len(layerKey(id)) {
			s.layers[keyspace.ID(key[len(layerPrefix):])] = l
		}
	case string(metaBucket):
		s.meta[string(key)] = value
	case string(headsBucket):
		if r, err := parseRecord(id, value); err == nil {
			s.heads = append(s.heads, r.head)
		}
	}
}

// readJournal ignores faults, since the tables are of use without it.
func (s *salvager) readJournal(path string) {
	f, err := os.Open(path)
	if err != nil {
		return
	}
	defer f.Close()
	content, _ := io.ReadAll(io.LimitReader(f, maxJournal))
	_ = s.journal.parse(s.epoch, content)
}

func (s *salvager) load() (loaded []Loaded) {
	for _, head := range s.heads {
		if state := s.state(head); state != nil {
			loaded = append(loaded, Loaded{ID: head.Keyspace, State: state})
		}
		delete(s.entries, head.Keyspace)
	}
	return loaded
}

// entriesOf returns a keyspace's entries in order, with its layer over them.
func (s *salvager) entriesOf(id keyspace.ID) []keyspace.Edit {
	l := s.layers[id]
	edits := s.layered[l.bucket]
	if !l.whole {
		edits = append(edits, s.entries[id]...)
	}
	// Of two edits to one key, the layer's stays first.
	slices.SortStableFunc(edits, func(a, b keyspace.Edit) int { return bytes.Compare(b.Key, a.Key) })
	edits = slices.CompactFunc(edits, func(a, b keyspace.Edit) bool { return bytes.Equal(a.Key, b.Key) })
	slices.Reverse(edits)
	return slices.DeleteFunc(edits, func(e keyspace.Edit) bool { return e.Delete })
}

// state returns nil if the entries do not match the head.
func (s *salvager) state(head keyspace.Head) *keyspace.State {
	state, err := keyspace.Restore(head, func(yield func(key, value []byte) bool) {
		for _, e := range s.entriesOf(head.Keyspace) {
			if !yield(e.Key, e.Value) {
				return
			}
		}
	})
	if err != nil {
		return nil
	}
	for _, change := range s.journal.pending[head.Keyspace] {
		next, err := state.Apply(change)
		if err != nil {
			break
		}
		state = next
	}
	return state
}
