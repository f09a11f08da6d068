package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	bolt "go.etcd.io/bbolt"
)

// The format changes whenever an older release would misread the store. It is
// format 3 only while a keyspace has a layer, and else format 2 only while the journal
// is in use, so any release opens a store that was closed in good order.
const (
	formatPlain     = 1
	formatJournaled = 2
	formatLayered   = 3
)

var (
	formatKey = []byte("format")
	epochKey  = []byte("journal")
	// fullSizeKey repeats the epoch if the journal had its full size from the
	// start. Earlier releases grow the file as they go, and leave this key alone.
	fullSizeKey = []byte("journal-full-size")
)

func putFormat(b checked, format uint32) error {
	return b.put(formatKey, binary.BigEndian.AppendUint32(nil, format))
}

func readFormat(b *bolt.Bucket) (uint32, error) {
	if b == nil {
		return 0, damaged("%s is not, or is no longer, a LOKO store", fileName)
	}
	value, err := checked{b}.get(formatKey)
	if err != nil || len(value) != 4 {
		return 0, damaged("the format version of %s is unreadable", fileName)
	}
	format := binary.BigEndian.Uint32(value)
	if format < formatPlain || format > formatLayered {
		return 0, fmt.Errorf("%w: it has format %d and this release reads up to format %d; upgrade loko",
			ErrFormat, format, formatLayered)
	}
	return format, nil
}

// epoch returns the journal's, or zero if the journal is not in use.
func (t tables) epoch() (epoch, error) {
	if format, err := readFormat(t.format.bucket); err != nil || format == formatPlain {
		return epoch{}, err
	}
	value, err := t.format.get(epochKey)
	if err != nil || len(value) != len(epoch{}) {
		return epoch{}, damaged("%s does not say which journal is its own", fileName)
	}
	return epoch(value), nil
}

func (t tables) setEpoch(e epoch) error {
	return errors.Join(t.setFormat(e), t.format.put(fullSizeKey, e[:]))
}

// setFormat stores an epoch, with the lowest format that describes the store.
func (t tables) setFormat(e epoch) error {
	format := uint32(formatPlain)
	if len(t.layered()) > 0 {
		format = formatLayered
	} else if e != (epoch{}) {
		format = formatJournaled
	}
	return errors.Join(putFormat(t.format, format), t.format.put(epochKey, e[:]))
}

// journalSize returns the least size that the journal of an epoch can have.
func (t tables) journalSize(e epoch) int {
	value, _ := t.format.get(fullSizeKey) // if it is damaged, less is checked
	if bytes.Equal(value, e[:]) {
		return maxJournal
	}
	return minJournal
}
