// Package lineage tells whether one version of a keyspace descends from another.
//
// A higher version under a good signature may be of another branch. Each head
// names the history of the one before, so the heads between the two decide.
package lineage

import (
	"encoding/binary"
	"fmt"
	"io"
	"slices"

	"github.com/loko-dns/loko/keyspace"
)

// MaxHeads is how many heads of a keyspace a proxy keeps, and so bounds a [Chain].
const MaxHeads = 1 << 16

// A Link is one head of a chain.
type Link struct {
	Head keyspace.Head
	// AfterPrivate says that the version before may have been private. A head
	// would confirm a guess at its contents, so strangers are shown no older one.
	AfterPrivate bool
}

// LinkOf is for a change whose previous state is not at hand. Any change of
// policy may be the one that made the keyspace public.
func LinkOf(c *keyspace.Change) Link {
	for e := range c.Edits() {
		if keyspace.PolicySpan().Contains(e.Key) {
			return Link{Head: c.Head(), AfterPrivate: true}
		}
	}
	return Link{Head: c.Head()}
}

// A Chain is consecutive heads of a keyspace, newest first. The first is signed,
// and each vouches for the next.
type Chain []Link

// A Relation says how the first head of a chain stands to an earlier version.
type Relation uint8

const (
	// Unknown means that the chain does not reach back so far.
	Unknown Relation = iota
	// Descends means that the head is that version, or follows from it.
	Descends
	// Forks means that the head is of another branch.
	Forks
)

// Compare tells whether the chain passes through a version.
func (c Chain) Compare(version uint64, history keyspace.Hash) Relation {
	known, ok := c.HistoryAt(version)
	switch {
	case !ok:
		return Unknown
	case known != history:
		return Forks
	}
	return Descends
}

// HistoryAt returns the history of a version, if the chain names it.
func (c Chain) HistoryAt(version uint64) (keyspace.Hash, bool) {
	if next, ok := c.At(version + 1); ok {
		return next.Previous, true
	}
	head, ok := c.At(version)
	return head.History(), ok || version == 0
}

// At returns the head of a version, if the chain has it.
func (c Chain) At(version uint64) (keyspace.Head, bool) {
	if len(c) == 0 || version > c[0].Head.Version || c[0].Head.Version-version >= uint64(len(c)) {
		return keyspace.Head{}, false
	}
	return c[c[0].Head.Version-version].Head, true
}

// From returns the part of the chain that begins with a head. If the chain
// lacks it, that is the head alone.
func (c Chain) From(head keyspace.Head) Chain {
	if own, ok := c.At(head.Version); ok && own.History() == head.History() {
		return c[c[0].Head.Version-head.Version:]
	}
	return Chain{{Head: head}}
}

// Public returns the heads that anybody may see, if they may see the first.
func (c Chain) Public() Chain {
	if i := slices.IndexFunc(c, func(l Link) bool { return l.AfterPrivate }); i >= 0 {
		return c[:i+1]
	}
	return c
}

// Append appends a flag byte and the head.
func (l Link) Append(b []byte) []byte {
	var flags byte
	if l.AfterPrivate {
		flags = 1
	}
	head, _ := l.Head.MarshalBinary() // never fails
	return append(append(b, flags), head...)
}

// Append appends the count of links, in four bytes, and then each.
func (c Chain) Append(b []byte) []byte {
	b = binary.BigEndian.AppendUint32(b, uint32(len(c)))
	for _, l := range c {
		b = l.Append(b)
	}
	return b
}

// ReadLink reads the link whose head has a history.
func ReadLink(r io.Reader, history keyspace.Hash) (Link, error) {
	return readLink(r, func(r io.Reader) (keyspace.Head, error) { return keyspace.ReadAncestor(r, history) })
}

func readLink(r io.Reader, readHead func(io.Reader) (keyspace.Head, error)) (Link, error) {
	var flags [1]byte
	if _, err := io.ReadFull(r, flags[:]); err != nil {
		return Link{}, fmt.Errorf("%w: a chain of heads is cut short: %w", keyspace.ErrMalformed, err)
	}
	if flags[0] > 1 {
		return Link{}, fmt.Errorf("%w: a head has the flags %d", keyspace.ErrMalformed, flags[0])
	}
	head, err := readHead(r)
	return Link{Head: head, AfterPrivate: flags[0] == 1}, err
}

// Read reads and verifies a chain of a keyspace, and nothing past it.
func Read(r io.Reader, id keyspace.ID) (Chain, error) {
	var count uint32
	if err := binary.Read(r, binary.BigEndian, &count); err != nil {
		return nil, fmt.Errorf("%w: a chain of heads is cut short: %w", keyspace.ErrMalformed, err)
	}
	if count > MaxHeads {
		return nil, fmt.Errorf("%w: a chain has %d heads, and the limit is %d", keyspace.ErrTooLarge, count, MaxHeads)
	}
	var c Chain
	for i := range int(count) {
		var l Link
		var err error
		if i == 0 {
			l, err = readLink(r, keyspace.ReadHead)
		} else {
			l, err = ReadLink(r, c[i-1].Head.Previous)
		}
		if err != nil {
			return nil, err
		}
		if l.Head.Keyspace != id || i > 0 && l.Head.Version != c[i-1].Head.Version-1 {
			return nil, fmt.Errorf("%w: the heads are not consecutive ones of keyspace %s", keyspace.ErrForged, id)
		}
		c = append(c, l)
	}
	return c, nil
}
