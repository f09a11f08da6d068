package serial

import (
	"encoding/binary"

	"github.com/loko-dns/loko/keyspace"
)

// A Note is the key of an entry that records a serial. Its value is the serial's
// four bytes, and whatever follows them.
type Note string

const (
	// Bumped is in a zone, and holds the serial from before its last bump.
	// Secondaries may have other records under that serial or any earlier one.
	Bumped Note = "sbumped"
	// Followed is in a zone, and holds the last serial that was taken from its primary.
	Followed Note = "sfollowed"

	// SignedHere tags [Followed] in a zone whose own serial runs ahead, since it is signed here.
	SignedHere = "signed here"

	removedPrefix = "sremoved/"
)

// Removed holds the serial that a zone had when it was last removed. It is in the
// directory, or in a private zone's own keyspace. The origin is absolute and in lower case.
func Removed(origin string) Note { return Note(removedPrefix + origin) }

// RemovedSpan returns the span of every zone's [Removed] note.
func RemovedSpan() keyspace.Span { return keyspace.Prefix([]byte(removedPrefix)) }

// Span returns the span that must be read to read or write the note.
func (n Note) Span() keyspace.Span { return keyspace.Key([]byte(n)) }

// Edit returns the edit that records a serial. A tag tells this edit from
// another that records the same one.
func (n Note) Edit(serial uint32, tag []byte) keyspace.Edit {
	value := binary.BigEndian.AppendUint32(nil, serial)
	return keyspace.Edit{Key: []byte(n), Value: append(value, tag...)}
}

// A Mark is what a note says. The zero Mark stands for no note.
type Mark struct {
	Set    bool
	Serial uint32
	Tag    string
}

// Is reports whether the mark records a serial.
func (m Mark) Is(serial uint32) bool { return m.Set && m.Serial == serial }

// Read returns what the note says in a tree. A malformed note says nothing.
func (n Note) Read(tree keyspace.Tree) (Mark, error) {
	value, _, err := tree.Get([]byte(n))
	if err != nil || len(value) < 4 {
		return Mark{}, err
	}
	return Mark{Set: true, Serial: binary.BigEndian.Uint32(value), Tag: string(value[4:])}, nil
}
