package store

import (
	"bytes"
	"encoding/binary"
	"os"
	"slices"
	"testing"

	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
)

// The target seals two entries, and then overwrites some of the file.
func FuzzJournal(f *testing.F) {
	o := newOwner(f, 1)
	first, second := o.sign(put(1, "one")).Changes[0].Bytes(), o.sign(put(2, "two")).Changes[0].Bytes()
	f.Add(first, second, uint16(0), []byte{})
	f.Add(slices.Concat(first, second), []byte{}, uint16(2*slotSize), []byte("torn"))
	file := fuzztest.NewFile(f, journalName)
	f.Fuzz(func(t *testing.T, first, second []byte, at uint16, damage []byte) {
		j := journal{epoch: epoch{1, 2, 3, 4, 5, 6, 7, 8}, sync: func(*os.File) error { return nil }}
		var content []byte
		for _, body := range [][]byte{first, second} {
			entry := append(make([]byte, entryHeaderSize), body...)
			j.seal(entry)
			content = append(append(content, entry...), make([]byte, -len(entry)&(slotSize-1))...)
		}
		content = append(content, make([]byte, max(minJournal-len(content), 0))...)
		copy(content[at:], damage)
		j.path = file.Holding(t, content)
		var err error
		fuzztest.Bounded(t, content[:len(first)+len(second)], func() { err = j.recover(j.epoch, minJournal) })
		must(t, j.file.Close())
		if err != nil {
			wantError(t, err, ErrDamaged)
			return
		}
		var got []byte
		for _, c := range j.pending[o.id()] {
			got = append(got, c.Bytes()...)
		}
		if written := slices.Concat(first, second); !bytes.HasPrefix(written, got) || len(damage) == 0 && len(got) < len(written) {
			t.Fatalf("%x was recovered as %x", written, got)
		}
	})
}

func FuzzLogRecord(f *testing.F) {
	o := newOwner(f, 1)
	parent := o.sign(put(1, "one")).State.Head()
	change, key := o.sign(put(1, "two")).Changes[0], logKey(o.id(), 2)
	f.Add(revision.Revision{Change: change, Parent: parent, Inverse: []keyspace.Edit{put(1, "one")}}.Append(nil), true)
	f.Add(change.Bytes(), false)
	f.Fuzz(func(t *testing.T, value []byte, summed bool) {
		if summed {
			value = binary.BigEndian.AppendUint32(bytes.Clone(value), checksum(key, value))
		}
		r, err := parseRevision(key, value)
		if err == nil && (!bytes.HasPrefix(value, change.Bytes()) || r.Change != nil && (r.Parent != parent || len(r.Inverse) != 1)) {
			t.Fatalf("%x was read as %+v", value, r)
		}
	})
}
