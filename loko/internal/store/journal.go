package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/keyspace"
)

const (
	journalName = "loko.journal"
	// maxJournal is the file's size, and bounds the work of a checkpoint and of a start.
	maxJournal = 2 << 20
	// minJournal is the size at which earlier releases start the file.
	minJournal = 128 << 10
	// maxJournalEntry sends larger commits straight to the tables.
	maxJournalEntry = maxJournal / 8
	// A power cut can ruin the whole physical sector that is being written, so
	// each commit has its own.
	sectorSize = 4096
	// Each entry starts at the next slot after the one before. Empty entries
	// fill a commit's last sector, so that earlier releases find no gap.
	slotSize = 512
	// An entry is its epoch, the length of its changes, a checksum, and the changes.
	entryHeaderSize = len(epoch{}) + 4 + crc32.Size
)

// An epoch names one filling of the journal. The tables hold the present one,
// so a single commit both takes in the entries and invalidates them.
type epoch [8]byte

// A journal makes small commits durable with one write and one sync, where the
// tables would take a dozen pages and two syncs.
type journal struct {
	path  string
	file  *os.File
	size  int64 // of the file
	epoch epoch // zero while the journal is not in use
	end   int64
	// pending holds each keyspace's changes, which follow its head in the tables.
	pending map[keyspace.ID][]*keyspace.Change
	sync    func(*os.File) error // tests make it fail
}

// create makes sure of the file, before the tables refer to a new epoch. It gets
// its full size at once: an overwrite is cheaper to sync, and a shorter file is
// then a sign of damage.
func (j *journal) create() (err error) {
	if j.size == maxJournal {
		return nil
	}
	if j.file == nil {
		j.file, err = os.OpenFile(j.path, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600)
		if err != nil {
			return err
		}
	}
	_, err = j.file.WriteAt(make([]byte, maxJournal-j.size), j.size)
	if err := cmp.Or(err, j.sync(j.file), atomicfile.SyncDir(filepath.Dir(j.path))); err != nil {
		_ = j.file.Truncate(j.size) // on a full disk, the tables need the room
		return err
	}
	j.size = maxJournal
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
// journal counts as full, so the next checkpoint invalidates whatever was written.
func (j *journal) append(changes []*keyspace.Change) bool {
	// A journal that was recovered may end inside a sector.
	if !j.inUse() || j.end%sectorSize != 0 || j.end+entrySize(changes) > j.size {
		return false
	}
	sectors := j.encode(changes)
	_, err := j.file.WriteAt(sectors, j.end)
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
	j.note(changes)
	j.end += int64(len(sectors))
	return true
}

// encode returns a commit as whole sectors.
func (j *journal) encode(changes []*keyspace.Change) []byte {
	size := entrySize(changes)
	padded := roundUp(size, sectorSize)
	entry := bytes.NewBuffer(make([]byte, entryHeaderSize, padded))
	for _, c := range changes {
		_, _ = c.WriteTo(entry) // a buffer takes all
	}
	sectors := entry.Bytes()[:padded]
	j.seal(sectors[:size])
	for at := roundUp(size, slotSize); at < padded; at += slotSize {
		j.seal(sectors[at:][:entryHeaderSize])
	}
	return sectors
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

func (j *journal) note(changes []*keyspace.Change) {
	for _, c := range changes {
		id := c.Head().Keyspace
		j.pending[id] = append(j.pending[id], c)
	}
}

// recover reads the entries of an epoch that no checkpoint ended.
func (j *journal) recover(e epoch, minSize int) (err error) {
	if j.file, err = os.OpenFile(j.path, os.O_RDWR, 0); errors.Is(err, fs.ErrNotExist) {
		return damaged("%s is missing, and %s needs it: copy a data folder whole", journalName, fileName)
	} else if err != nil {
		return err
	}
	content, err := io.ReadAll(io.LimitReader(j.file, maxJournal))
	if errors.Is(err, syscall.EIO) {
		return damaged("%w", err)
	}
	if err != nil {
		return err
	}
	if len(content) < minSize {
		return damaged("%s is cut short: copy a data folder whole", journalName)
	}
	if err := j.parse(e, content); err != nil {
		return err
	}
	// A killed process may have written an entry and not synced it. It must not
	// be served now and be gone after a power cut.
	return j.sync(j.file)
}

// parse notes every sound entry, and returns the first damage. A crash can tear
// only the last commit, so changes after a gap show that an earlier one is lost.
func (j *journal) parse(e epoch, content []byte) (damage error) {
	j.begin(e)
	j.size = int64(len(content))
	for at := int64(0); at < j.size; at = max(at+slotSize, j.end) {
		body := j.unseal(content[at:])
		if body == nil || len(body) == 0 && at != j.end { // that is the filling of a torn commit
			continue
		}
		if at != j.end {
			damage = cmp.Or(damage, damaged("%s has lost the entry at byte %d", journalName, j.end))
		}
		changes, err := readChanges(body)
		if err != nil {
			damage = cmp.Or(damage, damaged("%s at byte %d: %w", journalName, at, err))
		}
		j.note(changes)
		j.end = at + roundUp(int64(entryHeaderSize+len(body)), slotSize)
	}
	return damage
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
