package keyspace

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"iter"
	"slices"
)

var errOrder = fmt.Errorf("%w: keys are out of order", ErrMalformed)

// An Entry is a key, which is never empty, and its value.
type Entry struct{ Key, Value []byte }

// An Edit gives a key a value, or deletes it.
type Edit struct {
	Key, Value []byte
	Delete     bool
}

// A packed is one entry or edit in the encoding that is hashed, held and sent:
// the key's length, the key, the value's length plus one or else zero for a
// deletion, and the value. Lengths are the shortest varints.
type packed []byte

// A run is a concatenation of packed entries or edits, in key order.
type run []byte

func (p packed) key() []byte {
	size, n := binary.Uvarint(p)
	end := n + int(size)
	return p[n:end:end]
}

// unpack reads the edit that p begins with, and returns its length.
func (p packed) unpack() (e Edit, length int) {
	size, n := binary.Uvarint(p)
	end := n + int(size)
	e.Key = p[n:end:end]
	size, n = binary.Uvarint(p[end:])
	if size == 0 {
		e.Delete = true
		return e, end + n
	}
	length = end + n + int(size) - 1
	e.Value = p[end+n : length : length]
	return e, length
}

func (p packed) entry() Entry {
	e, _ := p.unpack()
	return Entry{e.Key, e.Value}
}

func (p packed) deletes() bool {
	e, _ := p.unpack()
	return e.Delete
}

func packedSize(entries []packed) (size int) {
	for _, p := range entries {
		size += len(p)
	}
	return size
}

func (r run) all() iter.Seq[packed] {
	return func(yield func(packed) bool) {
		for rest := packed(r); len(rest) > 0; {
			_, length := rest.unpack()
			if !yield(rest[:length]) {
				return
			}
			rest = rest[length:]
		}
	}
}

func (r run) add(e Edit) (run, error) {
	switch {
	case len(e.Key) == 0:
		return nil, fmt.Errorf("%w: a key is empty", ErrMalformed)
	case len(e.Key) > MaxKeySize:
		return nil, fmt.Errorf("%w: a key has %d bytes, and the limit is %d", ErrTooLarge, len(e.Key), MaxKeySize)
	case len(e.Value) > MaxValueSize && !e.Delete:
		return nil, fmt.Errorf("%w: a value has %d bytes, and the limit is %d", ErrTooLarge, len(e.Value), MaxValueSize)
	}
	r = append(binary.AppendUvarint(r, uint64(len(e.Key))), e.Key...)
	if e.Delete {
		return append(r, 0), nil
	}
	return append(binary.AppendUvarint(r, uint64(len(e.Value))+1), e.Value...), nil
}

// newRun sorts and encodes edits. Of several for one key, the last counts.
func newRun(edits []Edit) (r run, err error) {
	byKey := func(a, b Edit) int { return bytes.Compare(a.Key, b.Key) }
	if !slices.IsSortedFunc(edits, byKey) {
		edits = slices.Clone(edits)
		slices.SortStableFunc(edits, byKey)
	}
	size := 0
	for _, e := range edits {
		size += len(e.Key) + len(e.Value) + 3
	}
	r = make(run, 0, min(size, MaxChangeSize))
	for i, e := range edits {
		if i+1 < len(edits) && bytes.Equal(e.Key, edits[i+1].Key) {
			continue
		}
		if r, err = r.add(e); err != nil {
			return nil, err
		}
	}
	return r, nil
}

// check validates a run from outside, and counts its members. The other
// methods of run and packed rely on that.
func (r run) check(deletions bool) (count int, err error) {
	var previous []byte
	for d := (decoder{rest: r}); len(d.rest) > 0; count++ {
		key := d.bytes(d.uvarint(MaxKeySize))
		size := d.uvarint(MaxValueSize + 1)
		if size > 0 {
			d.bytes(size - 1)
		}
		switch {
		case d.err != nil:
			return 0, d.err
		case bytes.Compare(previous, key) >= 0:
			return 0, errOrder
		case size == 0 && !deletions:
			return 0, fmt.Errorf("%w: an entry has no value", ErrMalformed)
		}
		previous = key
	}
	return count, nil
}

// split returns the members of a run. The count is a hint.
func (r run) split(count int) []packed {
	return slices.AppendSeq(make([]packed, 0, count), r.all())
}

// splitEntries validates consecutive runs of entries, and returns their members.
func splitEntries(runs ...run) ([]packed, error) {
	total := 0
	for _, r := range runs {
		count, err := r.check(false)
		if err != nil {
			return nil, err
		}
		total += count
	}
	entries := make([]packed, 0, total)
	for _, r := range runs {
		if n := len(entries); n > 0 && len(r) > 0 && bytes.Compare(entries[n-1].key(), packed(r).key()) >= 0 {
			return nil, errOrder
		}
		entries = slices.AppendSeq(entries, r.all())
	}
	return entries, nil
}
