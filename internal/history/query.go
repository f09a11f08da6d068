// Package history is how a client reads a keyspace's past from a proxy that it does not trust.
//
// The client knows a head, and sends a [Query] for what came before it. The proxy answers
// with a [Page], which accounts for each version in turn, newest first: with its head alone,
// or with its change and the values that it replaced. Every head is the one that its
// successor names, and every tree has its head's root. [Walk] asks for pages and checks them.
//
// What a proxy can still do is stop early, or pass over a version that a query's spans select.
// docs/reference/formats.md sets out the encodings.
package history

import (
	"fmt"
	"time"

	"golang.org/x/crypto/cryptobyte"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// A Position is one version on one branch of a keyspace.
type Position struct {
	Version uint64
	History keyspace.Hash
}

// At returns a head's position.
func At(head keyspace.Head) Position { return Position{head.Version, head.History()} }

// Before returns the position of the version that a head followed.
func Before(head keyspace.Head) Position { return Position{head.Version - 1, head.Previous} }

// A Mode says what a query's spans are for.
type Mode uint8

// The modes are numbered on the wire.
const (
	// Changes lists the versions that changed something in the spans, or all if there are none.
	Changes Mode = iota
	// LastChanges lists, for each span, the first such version on the way back.
	LastChanges
	// Contents lists nothing, and proves the spans at the version After.
	Contents

	endOfModes
)

// A Query asks for the way from a position back to the version After.
type Query struct {
	From  Position
	After uint64
	// Newest, unless it is zero, is the newest version to list. Limit, unless it is zero, is how many.
	Newest, Limit uint64
	Mode          Mode
	Spans         []keyspace.Span
}

const queryFormat = 1

// Path returns the route that takes a query, with a level at which to read the keyspace.
func Path(id keyspace.ID, level keyspace.Level) string {
	return httpapi.KeyspacesPath + id.String() + "/past?level=" + level.String()
}

const (
	// MaxQuerySize bounds the encoding of a query.
	MaxQuerySize = httpapi.MaxSpanBytes + 128
	// MaxWait is how long a proxy may take over a page, which it may have to fetch from the root.
	MaxWait = time.Minute
)

// Bytes returns the encoding that [ParseQuery] reads.
func (q Query) Bytes() []byte {
	var b cryptobyte.Builder
	b.AddUint8(queryFormat)
	b.AddUint8(uint8(q.Mode))
	b.AddBytes(q.From.History[:])
	for _, n := range []uint64{q.From.Version, q.After, q.Newest, q.Limit} {
		b.AddUint64(n)
	}
	return httpapi.AppendSpans(b.BytesOrPanic(), q.Spans)
}

// ParseQuery reads a query. Its spans share the encoding's memory.
func ParseQuery(encoded []byte) (q Query, err error) {
	var format uint8
	s := cryptobyte.String(encoded)
	ok := s.ReadUint8(&format) && s.ReadUint8((*uint8)(&q.Mode)) && s.CopyBytes(q.From.History[:])
	for _, n := range []*uint64{&q.From.Version, &q.After, &q.Newest, &q.Limit} {
		ok = ok && s.ReadUint64(n)
	}
	if !ok || format != queryFormat || q.Mode >= endOfModes {
		return Query{}, fmt.Errorf("%w: not a query for history in format %d", httpapi.ErrBadRequest, queryFormat)
	}
	q.Spans, err = httpapi.ParseSpans(s)
	return q, err
}
