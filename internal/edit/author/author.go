// Package author records who made each change, and why.
//
// A change carries its [Credit]s in one entry, which the next change overwrites. So the
// log holds them all, and a keyspace only the last. One change can carry many authors'
// updates, and each credit then lists the keys that it wrote.
package author

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"

	"github.com/loko-dns/loko/keyspace"
)

const (
	noteKey = "sby"
	format  = 1
)

// A Kind says how an author proved who it was.
type Kind uint8

// The kinds are stored, so new ones go at the end.
const (
	// KeyHolder signed with a working key, and chose its own name.
	KeyHolder Kind = iota
	Editor
	TSIGKey
)

func (k Kind) String() string {
	switch k {
	case KeyHolder:
		return "key holder"
	case Editor:
		return "editor"
	case TSIGKey:
		return "TSIG key"
	}
	return "author"
}

// An Author is whoever asked for a change. Only a key holder's name may be empty.
type Author struct {
	Kind Kind
	Name string
}

// String gives the kind first, so that no key holder can pass for an editor.
func (a Author) String() string {
	if a.Name == "" {
		return "a " + a.Kind.String()
	}
	return a.Kind.String() + " " + a.Name
}

// A Credit is one author's share in a change.
type Credit struct {
	Author
	Message string
	// Source names the file that was applied or merged, if one was.
	Source string

	keys []keyDigest // nil if it stands for the whole change
}

type keyDigest [8]byte

func digestOf(key []byte) keyDigest {
	sum := sha256.Sum256(key)
	return keyDigest(sum[:])
}

// Wrote reports whether the credit accounts for the change to a key.
func (c Credit) Wrote(key []byte) bool {
	return c.keys == nil || slices.Contains(c.keys, digestOf(key))
}

// Credits are all those of one change.
type Credits []Credit

// Add returns the credits with one more for some keys. It joins any that says the same.
func (all Credits) Add(c Credit, keys [][]byte) Credits {
	if len(keys) == 0 {
		return all
	}
	i := slices.IndexFunc(all, func(o Credit) bool {
		return o.Author == c.Author && o.Message == c.Message && o.Source == c.Source
	})
	if i < 0 {
		i = len(all)
		all = append(all, Credit{Author: c.Author, Message: c.Message, Source: c.Source})
	}
	for _, key := range keys {
		all[i].keys = append(all[i].keys, digestOf(key))
	}
	return all
}

// For returns the credits that account for the change to a key.
func (all Credits) For(key []byte) Credits {
	return slices.DeleteFunc(slices.Clone(all), func(c Credit) bool { return !c.Wrote(key) })
}

// A Writer is a random number by which the root knows whose turn a change takes.
type Writer [8]byte

// A Note is what a change says of where it came from.
type Note struct {
	Writer  Writer
	Credits Credits
}

// Span returns what must be read before a note can be written.
func Span() keyspace.Span { return keyspace.Key([]byte(noteKey)) }

// Edit returns the edit that stores the note.
func (n Note) Edit() keyspace.Edit {
	var b cryptobyte.Builder
	b.AddUint8(format)
	b.AddBytes(n.Writer[:])
	for _, c := range n.Credits {
		b.AddUint8(uint8(c.Kind))
		for _, text := range []string{c.Name, c.Message, c.Source} {
			b.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes([]byte(Printable(text, MaxMessage))) })
		}
		if len(n.Credits) == 1 {
			c.keys = nil
		}
		b.AddUint32(uint32(len(c.keys)))
		for _, key := range c.keys {
			b.AddBytes(key[:])
		}
	}
	return keyspace.Edit{Key: []byte(noteKey), Value: b.BytesOrPanic()} // the texts were cut to fit
}

// Parse reads a note. Its texts are safe to print.
func Parse(value []byte) (n Note, _ error) {
	malformed := fmt.Errorf("%w: not a note of authors in format %d", keyspace.ErrMalformed, format)
	var version uint8
	s := cryptobyte.String(value)
	if !s.ReadUint8(&version) || version != format || !s.CopyBytes(n.Writer[:]) {
		return Note{}, malformed
	}
	for !s.Empty() {
		c, ok := readCredit(&s)
		if !ok {
			return Note{}, malformed
		}
		n.Credits = append(n.Credits, c)
	}
	return n, nil
}

func readCredit(s *cryptobyte.String) (c Credit, ok bool) {
	if !s.ReadUint8((*uint8)(&c.Kind)) {
		return Credit{}, false
	}
	for _, text := range []*string{&c.Name, &c.Message, &c.Source} {
		var field cryptobyte.String
		if !s.ReadUint16LengthPrefixed(&field) {
			return Credit{}, false
		}
		*text = Printable(string(field), MaxMessage)
	}
	var count uint32
	if !s.ReadUint32(&count) {
		return Credit{}, false
	}
	for range count {
		var key keyDigest
		if !s.CopyBytes(key[:]) {
			return Credit{}, false
		}
		c.keys = append(c.keys, key)
	}
	return c, true
}

// Of returns a change's note. That of an earlier release's change is empty.
func Of(c *keyspace.Change) Note {
	for e := range c.Edits() {
		if bytes.Equal(e.Key, []byte(noteKey)) {
			n, _ := Parse(e.Value) // one that cannot be read names nobody
			return n
		}
	}
	return Note{}
}
