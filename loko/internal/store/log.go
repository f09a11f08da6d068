package store

import (
	"bytes"
	"encoding/binary"

	"github.com/loko-dns/loko/keyspace"
)

const (
	// maxLogChanges and maxLogBytes bound the log of one keyspace.
	maxLogChanges = 1024
	maxLogBytes   = 8 << 20
	// maxLoggedChange keeps bulk loads out of the log. A larger change empties
	// it, since a log with a gap would lead nowhere.
	maxLoggedChange = 1 << 20
	// maxLoggedInverse bounds the old values of one change. Past it, the change
	// is logged alone.
	maxLoggedInverse = 6 << 20
)

// oldest returns the version at which the log begins.
func (r *record) oldest() uint64 { return r.head.Version + 1 - uint64(r.logCount) }

func logKey(id keyspace.ID, version uint64) []byte {
	return binary.BigEndian.AppendUint64(id[:], version)
}

func (t tables) change(id keyspace.ID, version uint64) (*keyspace.Change, error) {
	c, err := keyspace.ReadChange(bytes.NewReader(t.log.Get(logKey(id, version))), nil)
	if err != nil {
		return nil, damaged("change %d: %w", version, err)
	}
	if h := c.Head(); h.Keyspace != id || h.Version != version {
		return nil, damaged("another change lies in the place of change %d", version)
	}
	return c, nil
}

// appendLog logs the values of changes, the last of which made r's head, and
// drops the oldest to stay within bounds.
func (t tables) appendLog(r *record, values [][]byte) error {
	id := r.head.Keyspace
	for i, encoded := range values {
		if encoded == nil {
			if err := purge(t.log, id); err != nil {
				return err
			}
			r.logCount, r.logBytes = 0, 0
			continue
		}
		version := r.head.Version - uint64(len(values)-1-i)
		if err := t.log.Put(logKey(id, version), encoded); err != nil {
			return err
		}
		r.logCount++
		r.logBytes += uint32(len(encoded))
		for r.logCount > maxLogChanges || r.logCount > 0 && r.logBytes > maxLogBytes {
			r.logCount--
			oldest := logKey(id, version-uint64(r.logCount))
			r.logBytes -= min(r.logBytes, uint32(len(t.log.Get(oldest))))
			if err := t.log.Delete(oldest); err != nil {
				return err
			}
		}
	}
	return nil
}
