package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"iter"

	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
)

// Revisions returns the changes that led to head, newest first, each with the
// values that it replaced. It stops short of version after, or where the log or
// the old values end.
func (s *Store) Revisions(head keyspace.Head, after uint64) (revisions []revision.Revision, err error) {
	id := head.Keyspace
	logged, err := s.logged(id, head.Version, after)
	if err != nil {
		return nil, fmt.Errorf("read the log of keyspace %s: %w", id, err)
	}
	for _, value := range logged {
		r, err := parseRevision(logKey(id, head.Version), value)
		if err != nil {
			return nil, fmt.Errorf("read the log of keyspace %s: %w", id, damaged("change %d: %w", head.Version, err))
		}
		if r.Change == nil || r.Change.Head().History() != head.History() {
			break
		}
		revisions, head = append(revisions, r), r.Parent
	}
	return revisions, nil
}

// Recent yields the logged revisions that led to a position, newest first. It ends
// where the log does, or at any fault. Hashes vouch for them, and no signature is checked.
func (s *Store) Recent(id keyspace.ID, from history.Position) iter.Seq[revision.Revision] {
	return func(yield func(revision.Revision) bool) {
		logged, _ := s.logged(id, from.Version, 0)
		for _, value := range logged {
			value, err := verified(logKey(id, from.Version), value)
			if err != nil { // or the change was logged alone
				return
			}
			r, err := revision.ReadAncestor(bytes.NewReader(value), from.History)
			if err != nil || !yield(r) {
				return
			}
			from = history.Before(r.Change.Head())
		}
	}
}

// logged returns copies of the log's values from a version back, so that they are
// parsed outside the transaction, which holds up commits.
func (s *Store) logged(id keyspace.ID, version, after uint64) (values [][]byte, err error) {
	view := s.view
	if s.inJournal(id, version) {
		view = func(read func(tables) error) error { return s.viewLatest(id, read) }
	}
	err = view(func(t tables) error {
		for v := version; v > after; v-- {
			value := t.log.Get(logKey(id, v))
			if value == nil {
				break
			}
			values = append(values, bytes.Clone(value))
		}
		return nil
	})
	return values, err
}

// inJournal reports whether a version is too new for the tables.
func (s *Store) inJournal(id keyspace.ID, version uint64) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	pending := s.journal.pending[id]
	return len(pending) > 0 && version >= pending[0].Head().Version
}

// parseRevision returns the zero Revision for a change that was logged alone.
func parseRevision(key, value []byte) (revision.Revision, error) {
	if n := len(value) - crc32.Size; n >= 0 && checksum(key, value[:n]) == binary.BigEndian.Uint32(value[n:]) {
		return revision.Read(bytes.NewReader(value[:n]))
	}
	_, err := keyspace.ParseChange(value)
	return revision.Revision{}, err
}

// logValues returns what the log is to hold for each of some consecutive
// changes, which is nil for one that is too large. It must come before their
// edits are written. Unless they follow parent, the old values are unknown.
func (t tables) logValues(parent keyspace.Head, changes []*keyspace.Change) [][]byte {
	values := make([][]byte, len(changes))
	known := len(changes) > 0 && changes[0].Head().Previous == parent.History()
	old := oldValues{entries: t.entriesOf(parent.Keyspace), stored: parent.Version > 0}
	for i, c := range changes {
		switch {
		case c.Size() > maxLoggedChange:
		case known:
			values[i] = old.revision(c, parent)
		default:
			values[i] = c.Bytes()
		}
		if known && i+1 < len(changes) {
			old.note(c)
		}
		parent = c.Head()
	}
	return values
}

// oldValues follows a keyspace's entries through changes that are not yet written.
type oldValues struct {
	entries entryTable
	stored  bool // or else the keyspace began empty
	pending map[string]keyspace.Edit
}

func (o *oldValues) note(c *keyspace.Change) {
	if o.pending == nil {
		o.pending = map[string]keyspace.Edit{}
	}
	for e := range c.Edits() {
		o.pending[string(e.Key)] = e
	}
}

// restoring returns the edit that gives a key its present value.
func (o *oldValues) restoring(key []byte) keyspace.Edit {
	if e, ok := o.pending[string(key)]; ok {
		return e
	}
	if o.stored {
		return o.entries.get(key)
	}
	return keyspace.Edit{Key: key, Delete: true}
}

func (o *oldValues) revision(c *keyspace.Change, parent keyspace.Head) []byte {
	r, size := revision.Revision{Change: c, Parent: parent}, 0
	for e := range c.Edits() {
		old := o.restoring(e.Key)
		size += len(old.Value)
		if size > maxLoggedInverse {
			return c.Bytes()
		}
		r.Inverse = append(r.Inverse, old)
	}
	value := r.Append(nil)
	return binary.BigEndian.AppendUint32(value, checksum(logKey(o.entries.id, c.Head().Version), value))
}
