package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/keyspace"
)

const (
	journalName = "loko.journal"
	// maxJournal bounds the file, and so the work of a checkpoint and of a start.
	maxJournal = 2 << 20
	// maxJournalEntry sends larger commits straight to the tables.
	maxJournalEntry = maxJournal / 8
	// The file grows by zeros, ahead of need: to sync an overwrite is cheaper.
	journalStep = 128 << 10
	// Entries start on sectors, so that a torn write spares the ones before it.
	sectorSize = 512
	// An entry is its epoch, the length of its changes, a checksum, and the changes.
	entryHeaderSize = len(epoch{}) + 4 + crc32.Size
)

// An epoch names one filling of the journal. The tables hold the present one,
// so a single commit both takes in the entries and voids them.
type epoch [8]byte

// A journal makes small commits durable with one write and one sync, where the
// tables would take a dozen pages and two syncs.
type journal struct {
	path  string
	file  *os.File
	size  int64
	epoch epoch // zero while the journal is not in use
	end   int64
	// pending holds each keyspace's changes, which follow its head in the tables.
	pending map[keyspace.ID][]*keyspace.Change
	sync    func(*os.File) error // tests make it fail
}

// create makes sure of the file, before the tables first refer to it.
func (j *journal) create() error {
	if j.file != nil {
		return nil
	}
	f, err := os.OpenFile(j.path, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	// With its first step in place, a shorter file is a sign of damage.
	_, err = f.Write(make([]byte, journalStep))
	if err := cmp.Or(err, j.sync(f), atomicfile.SyncDir(filepath.Dir(j.path))); err != nil {
		return errors.Join(err, f.Close())
	}
	j.file, j.size = f, journalStep
	return nil
}

// begin forgets the entries, which the tables now hold.
func (j *journal) begin(e epoch) {
	j.epoch, j.end, j.pending = e, 0, map[keyspace.ID][]*keyspace.Change{}
}

func (j *journal) inUse() bool { return j.epoch != epoch{} }

func entrySize(changes []*keyspace.Change) int64 {
	size := entryHeaderSize
	for _, c := range changes {
		size += c.Size()
	}
	return int64(size)
}

func roundUp(n, step int64) int64 { return (n + step - 1) / step * step }

// append syncs one entry, and reports whether it could. After a failure the
// journal counts as full, so the next checkpoint voids whatever was written.
func (j *journal) append(changes []*keyspace.Change) bool {
	size := entrySize(changes)
	if !j.inUse() || j.end+size > maxJournal {
		return false
	}
	padded := size
	if j.end+size > j.size {
		padded = roundUp(j.end+size, journalStep) - j.end
	}
	entry := bytes.NewBuffer(make([]byte, entryHeaderSize, padded))
	for _, c := range changes {
		_, _ = c.WriteTo(entry) // a buffer takes all
	}
	j.seal(entry.Bytes())
	_, err := j.file.WriteAt(entry.Bytes()[:padded], j.end)
	if err == nil {
		err = j.sync(j.file)
	}
	if err != nil {
		if _, err := j.file.WriteAt(make([]byte, entryHeaderSize), j.end); err == nil {
			_ = j.sync(j.file) // in case that checkpoint fails too
		}
		j.end = maxJournal
		return false
	}
	j.size = max(j.size, j.end+padded)
	j.note(changes, size)
	return true
}

func (j *journal) seal(entry []byte) {
	n := copy(entry, j.epoch[:])
	binary.BigEndian.PutUint32(entry[n:], uint32(len(entry)-entryHeaderSize))
	binary.BigEndian.PutUint32(entry[n+4:], checksum(entry[:n+4], entry[entryHeaderSize:]))
}

// unseal returns the changes of the entry that b starts with, or nil.
func (j *journal) unseal(b []byte) []byte {
	if len(b) < entryHeaderSize || !bytes.HasPrefix(b, j.epoch[:]) {
		return nil
	}
	n, body := len(j.epoch), b[entryHeaderSize:]
	size := int64(binary.BigEndian.Uint32(b[n:]))
	if size > int64(len(body)) || checksum(b[:n+4], body[:size]) != binary.BigEndian.Uint32(b[n+4:]) {
		return nil
	}
	return body[:size]
}

func (j *journal) note(changes []*keyspace.Change, size int64) {
	for _, c := range changes {
		id := c.Head().Keyspace
		j.pending[id] = append(j.pending[id], c)
	}
	j.end += roundUp(size, sectorSize)
}

// recover reads the entries of an epoch that no checkpoint ended. A crash can
// tear only the last, so a sound one after a gap shows damage.
func (j *journal) recover(e epoch) (err error) {
	if j.file, err = os.OpenFile(j.path, os.O_RDWR, 0); errors.Is(err, fs.ErrNotExist) {
		return damaged("%s is missing, and %s needs it: copy a data folder whole", journalName, fileName)
	} else if err != nil {
		return err
	}
	content, err := io.ReadAll(io.LimitReader(j.file, maxJournal))
	if err != nil {
		return err
	}
	if len(content) < journalStep {
		return damaged("%s is cut short: copy a data folder whole", journalName)
	}
	j.begin(e)
	j.size = int64(len(content))
	for at := int64(0); at < j.size; at = max(at+sectorSize, j.end) {
		body := j.unseal(content[at:])
		if body == nil {
			continue
		}
		if at != j.end {
			return damaged("%s has lost the entry at byte %d", journalName, j.end)
		}
		changes, err := readChanges(body)
		if err != nil {
			return fmt.Errorf("%s at byte %d: %w", journalName, at, damaged("%w", err))
		}
		j.note(changes, entrySize(changes))
	}
	// A killed process may have written an entry and not synced it. It must not
	// be served now and be gone after a power cut.
	return j.sync(j.file)
}

func readChanges(body []byte) (changes []*keyspace.Change, _ error) {
	for r := bytes.NewReader(body); r.Len() > 0; {
		c, err := keyspace.ReadChange(r, nil)
		if err != nil {
			return nil, err
		}
		changes = append(changes, c)
	}
	return changes, nil
}
