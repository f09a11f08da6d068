package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/keyspace"
)

// Revisions returns the changes that led to head, newest first, each with the
// values that it replaced. It stops short of version after, or where the log or
// the old values end.
func (s *Store) Revisions(head keyspace.Head, after uint64) (revisions []revision.Revision, err error) {
	id := head.Keyspace
	var logged [][]byte
	// Signatures are checked outside the transaction, which holds up commits.
	err = s.viewLatest(id, func(t tables) error {
		for v := head.Version; v > after; v-- {
			value := t.log.Get(logKey(id, v))
			if value == nil {
				break
			}
			logged = append(logged, bytes.Clone(value))
		}
		return nil
	})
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
	old := oldValues{t: t, id: parent.Keyspace, stored: parent.Version > 0}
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
	t       tables
	id      keyspace.ID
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
		// Unlike Get, Seek tells an empty value from none.
		full := slices.Concat(o.id[:], key)
		if found, value := o.t.entries.Cursor().Seek(full); bytes.Equal(found, full) {
			return keyspace.Edit{Key: key, Value: value}
		}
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
	return binary.BigEndian.AppendUint32(value, checksum(logKey(o.id, c.Head().Version), value))
}
