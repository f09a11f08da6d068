// Package revision pairs a change with what it replaced. The store keeps
// revisions, and the API sends them, in one encoding.
package revision

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"

	"github.com/loko-dns/loko/keyspace"
)

// A Revision is a change and the way back from it. Nobody has signed Inverse:
// it is right if it leads from the change's root to the root of Parent.
type Revision struct {
	Change *keyspace.Change
	// Parent is the head that the change followed.
	Parent keyspace.Head
	// Inverse has one edit for each of the change's, in the same order.
	Inverse []keyspace.Edit
}

// Append appends the change, its parent unless that is version 0, and for each
// edit the old value's length plus one, or 0 if there was none, and the value.
func (r Revision) Append(b []byte) []byte {
	b = append(b, r.Change.Bytes()...)
	if r.Parent.Version > 0 {
		parent, _ := r.Parent.MarshalBinary() // never fails
		b = append(b, parent...)
	}
	for _, e := range r.Inverse {
		if e.Delete {
			b = append(b, 0)
		} else {
			b = append(binary.AppendUvarint(b, uint64(len(e.Value))+1), e.Value...)
		}
	}
	return b
}

// Read reads one revision, whose heads are signed and follow one another.
func Read(from *bytes.Reader) (r Revision, err error) {
	if r.Change, err = keyspace.ReadChange(from, nil); err != nil {
		return Revision{}, err
	}
	return r.readRest(from, keyspace.ReadHead)
}

// ReadAncestor reads the revision whose head has a history. The hash vouches for
// both heads, so no signature is checked.
func ReadAncestor(from *bytes.Reader, history keyspace.Hash) (r Revision, err error) {
	if r.Change, err = keyspace.ReadAncestorChange(from, history); err != nil {
		return Revision{}, err
	}
	return r.readRest(from, func(from io.Reader) (keyspace.Head, error) {
		return keyspace.ReadAncestor(from, r.Change.Head().Previous)
	})
}

// readRest reads what follows the change.
func (r Revision) readRest(
	from *bytes.Reader, readParent func(io.Reader) (keyspace.Head, error),
) (_ Revision, err error) {
	head := r.Change.Head()
	r.Parent.Keyspace = head.Keyspace
	if head.Version > 1 {
		if r.Parent, err = readParent(from); err != nil {
			return Revision{}, err
		}
	}
	if r.Parent.History() != head.Previous || r.Parent.Version != head.Version-1 {
		return Revision{}, fmt.Errorf("%w: version %d did not follow the head that comes with it",
			keyspace.ErrForged, head.Version)
	}
	for e := range r.Change.Edits() {
		size, err := binary.ReadUvarint(from)
		if err != nil || size > uint64(from.Len())+1 {
			return Revision{}, fmt.Errorf("%w: the old values of version %d are cut short",
				keyspace.ErrMalformed, head.Version)
		}
		old := keyspace.Edit{Key: e.Key, Delete: size == 0}
		if size > 0 {
			old.Value = make([]byte, size-1)
			_, _ = io.ReadFull(from, old.Value) // there is that much
		}
		r.Inverse = append(r.Inverse, old)
	}
	return r, nil
}

// Edits yields each of the change's edits after its inverse.
func (r Revision) Edits() iter.Seq2[keyspace.Edit, keyspace.Edit] {
	return func(yield func(old, next keyspace.Edit) bool) {
		i := 0
		for e := range r.Change.Edits() {
			if !yield(r.Inverse[i], e) {
				return
			}
			i++
		}
	}
}

// Touched returns a span for each key that some revisions edit.
func Touched(revisions []Revision) (spans []keyspace.Span) {
	seen := map[string]bool{}
	for _, r := range revisions {
		for _, e := range r.Inverse {
			if !seen[string(e.Key)] {
				seen[string(e.Key)] = true
				spans = append(spans, keyspace.Key(e.Key))
			}
		}
	}
	return spans
}

// Size is about the length of the encoding.
func (r Revision) Size() int {
	const headSize = 330
	size := r.Change.Size() + headSize
	for _, e := range r.Inverse {
		size += 1 + len(e.Value)
	}
	return size
}

// Undo returns the parent's tree, given the change's.
func (r Revision) Undo(after keyspace.Tree) (keyspace.Tree, error) {
	before, err := after.Apply(r.Inverse)
	if err != nil {
		return keyspace.Tree{}, err
	}
	want := r.Parent.Root
	if r.Parent.Version == 0 {
		want = keyspace.Tree{}.Root()
	}
	if before.Root() != want {
		return keyspace.Tree{}, fmt.Errorf("%w: the old values do not lead back to version %d",
			keyspace.ErrForged, r.Parent.Version)
	}
	return before, nil
}

// EndsPrivacy reports whether the change replaced a policy with access=private.
func (r Revision) EndsPrivacy() bool { return slices.ContainsFunc(r.Inverse, MakesPrivate) }

// MakesPrivate reports whether an edit stores a policy with access=private.
func MakesPrivate(e keyspace.Edit) bool {
	return keyspace.PolicySpan().Contains(e.Key) && slices.Contains(strings.Fields(string(e.Value)), "access=private")
}
