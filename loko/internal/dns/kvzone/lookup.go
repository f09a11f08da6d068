package kvzone

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/keyspace"
)

// maxLinks is as many as the client follows.
const maxLinks = 16

// maxSpans keeps the proof of one step small.
const maxSpans = 256

var (
	errLinks    = errors.New("the links loop, or there are too many")
	errLongPath = errors.New("the links lead to a key that is too long")
	errLarge    = errors.New("the value is too large for DNS: use loko kv get")
)

// keyPrefix begins the key of every plain entry.
var keyPrefix = keyspace.PlainKey("")

// A Lookup is one query's way along a chain of keyspaces. It is scratch space, and can be reused.
type Lookup struct {
	zone       *Zone
	wantsValue bool

	// Where it has got to. What a link spells is matched exactly, and only the query's part in any case.
	keyspace keyspace.ID
	at       pattern
	links    int

	done   bool
	exists bool // the name does, if only as a link or as the way to others
	found  bool
	value  []byte
	err    error

	searcher searcher
	spare    []byte
}

// Start begins the lookup of a query that the zone claims.
func (l *Lookup) Start(z *Zone, q *wire.Query) {
	*l = Lookup{zone: z, at: pattern{key: l.at.key[:0]}, searcher: searcher{bound: l.searcher.bound}, spare: l.spare}
	l.wantsValue = q.Type == dns.TypeTXT || q.Type == dns.TypeANY
	id, ok := parseID(z.topLabel(q.Name))
	if !ok {
		l.done = true
		l.exists = len(q.Name) == len(z.origin)
		return
	}
	labels := q.Name[:len(q.Name)-len(z.origin)-1-idLength]
	l.keyspace = id
	l.at = pattern{appendPath(append(l.at.key, keyPrefix...), labels), len(keyPrefix)}
}

// Clone returns a lookup that can go on after l has been reused.
func (l *Lookup) Clone() Lookup {
	c := *l
	c.at.key = slices.Clone(l.at.key)
	c.searcher.bound, c.spare = nil, nil
	return c
}

// Done reports whether the response can be written.
func (l *Lookup) Done() bool { return l.done }

// Keyspace returns the keyspace that the next step reads.
func (l *Lookup) Keyspace() keyspace.ID { return l.keyspace }

// Sought returns the key that the next step reads, and from which byte on it matches in any case.
func (l *Lookup) Sought() (key []byte, exact int) { return l.at.key, l.at.exact }

// Spans returns those of a whole tree that a step reads, given what it seeks.
func Spans(tree keyspace.Tree, key []byte, exact int) (spans []keyspace.Span, _ error) {
	l := Lookup{at: pattern{key, exact}}
	// A name of many labels takes many seeks, which end at the same few entries.
	byStart := map[string]int{}
	l.searcher.read = func(s keyspace.Span) {
		if i, ok := byStart[string(s.From)]; !ok {
			byStart[string(s.From)] = len(spans)
			spans = append(spans, s)
		} else if bytes.Compare(s.To, spans[i].To) > 0 {
			spans[i].To = s.To
		}
		if len(spans) > maxSpans {
			l.searcher.seeks = maxSeeks
		}
	}
	_, _, err := l.read(tree)
	return spans, err
}

// NoKeyspace ends the lookup in place of a step, because there is no such keyspace.
func (l *Lookup) NoKeyspace() { l.done = true }

// Step reads the entries of [Lookup.Keyspace], and either ends the lookup or follows one link.
func (l *Lookup) Step(tree keyspace.Tree) {
	link, end, err := l.read(tree)
	// For another type it only matters that the name exists. So a resolver that minimises
	// names costs no reads past that point, and meets none of their failures.
	if err != nil || link == nil || l.exists && !l.wantsValue {
		l.done, l.err = true, err
		return
	}
	l.err = l.follow(link, end)
	l.done = l.err != nil
}

// read finds the entry, or else the nearest link above it and where that link's key ends.
func (l *Lookup) read(tree keyspace.Tree) (link *keyspace.Link, end int, err error) {
	key := l.at.key
	plain, ok, err := l.plain(tree, len(key))
	switch {
	case err != nil:
		return nil, 0, err
	case ok:
		l.exists = true
		l.found, l.value = plain.Link == nil, plain.Data
		if l.wantsValue && (plain.Large != nil || len(plain.Data) > maxValue) {
			err = errLarge
		}
		return plain.Link, len(key), err
	case len(key) == len(keyPrefix):
		l.exists = true
	case !l.exists:
		l.exists, err = l.searcher.anyBelow(tree, l.at)
	}
	for end = len(key); err == nil && plain.Link == nil; {
		end = bytes.LastIndexByte(key[:end], '/')
		if end < 0 {
			break
		}
		plain, _, err = l.plain(tree, end)
	}
	return plain.Link, end, err
}

// plain returns the entry at the first n bytes of the key.
func (l *Lookup) plain(tree keyspace.Tree, n int) (plain keyspace.Plain, ok bool, err error) {
	stored, ok, err := l.searcher.entry(tree, l.at.prefix(n))
	if ok {
		plain, err = keyspace.ParsePlain(stored)
	}
	return plain, ok, err
}

// follow puts a link's path in place of the key's first n bytes.
func (l *Lookup) follow(link *keyspace.Link, n int) error {
	path, rest := link.Path, l.at.key[n:] // which is empty, or begins with a slash
	if len(rest) > 0 && path == "" {
		rest = rest[1:]
	} else if len(rest) > 0 {
		path = strings.TrimSuffix(path, "/")
	}
	l.links++
	switch {
	case l.links > maxLinks:
		return errLinks
	case len(keyPrefix)+len(path)+len(rest) > keyspace.MaxKeySize:
		return errLongPath
	}
	anyCase := min(len(l.at.key)-l.at.exact, len(rest))
	key := append(append(append(l.spare[:0], keyPrefix...), path...), rest...)
	l.spare = l.at.key
	l.keyspace, l.at = link.Keyspace, pattern{key, len(key) - anyCase}
	return nil
}
