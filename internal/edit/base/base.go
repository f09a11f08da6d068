// Package base stores what each source of a zone last merged.
//
// A source has a [Head], and its RRsets are spread over [Shards] entries by their keys. The head
// has a digest of each shard, so a merge reads and writes only those in which its file differs.
// docs/reference/formats.md sets out the encodings.
package base

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/keyspace"
)

// Limits of one zone, and of one source.
const (
	MaxSources = 256
	MaxExports = 64
)

// A proof holds the neighbours of what was asked for. So the shards sort between
// small entries, and nobody else's read has to carry one.
const (
	headPrefix  = "smerge/head/"
	shardPrefix = "smerge/shard/"
	countKey    = "smerge/sources"
	format      = 1
)

var errMalformed = fmt.Errorf("%w: not a source's base in format %d", keyspace.ErrMalformed, format)

// A Digest stands for a record, a shard or an export's comment. The zero Digest stands for none.
type Digest [8]byte

// DigestOf returns the digest of some bytes.
func DigestOf(data []byte) Digest {
	if len(data) == 0 {
		return Digest{}
	}
	sum := sha256.Sum256(data)
	return Digest(sum[:])
}

func (d Digest) compare(other Digest) int { return bytes.Compare(d[:], other[:]) }

// Entries are those of a keyspace, or of a draft.
type Entries interface {
	Get(key []byte) (value []byte, ok bool, err error)
}

// A Source is the name under which a zone remembers a file.
type Source string

func (s Source) headKey() []byte { return []byte(headPrefix + s) }

func (s Source) shardsKey() []byte {
	sum := sha256.Sum256([]byte(s))
	return append([]byte(shardPrefix), sum[:16]...)
}

func (s Source) shardKey(n Shard) []byte { return append(s.shardsKey(), byte(n)) }

// HeadSpan returns the span of the source's head, which changes whenever its base does.
func (s Source) HeadSpan() keyspace.Span { return keyspace.Key(s.headKey()) }

// Spans returns what must be read to compare or change some of the source's shards.
func (s Source) Spans(shards ...Shard) []keyspace.Span {
	spans := []keyspace.Span{s.HeadSpan(), keyspace.Key([]byte(countKey))}
	for _, n := range shards {
		spans = append(spans, keyspace.Key(s.shardKey(n)))
	}
	return spans
}

// WholeSpans is [Source.Spans] for all shards.
func (s Source) WholeSpans() []keyspace.Span {
	return append(s.Spans(), keyspace.Prefix(s.shardsKey()))
}

// A Head describes a source's base.
type Head struct {
	// Author is the last who changed it.
	Author author.Author
	// Exports are the comments that the source has used, oldest first.
	Exports []Digest
	Shards  [Shards]Digest
}

// Head returns the source's head, if it has a base.
func (s Source) Head(entries Entries) (_ Head, ok bool, _ error) {
	value, ok, err := entries.Get(s.headKey())
	if !ok || err != nil {
		return Head{}, false, err
	}
	h, err := parseHead(value)
	return h, err == nil, err
}

func (h *Head) marshal() []byte {
	b := []byte{format, byte(h.Author.Kind), byte(len(h.Author.Name))}
	b = append(b, h.Author.Name...)
	b = append(b, byte(len(h.Exports)))
	for _, export := range h.Exports {
		b = append(b, export[:]...)
	}
	for n, digest := range h.Shards {
		if digest != (Digest{}) {
			b = append(append(b, byte(n)), digest[:]...)
		}
	}
	return b
}

func parseHead(s cryptobyte.String) (h Head, _ error) {
	var version, exports, n uint8
	var name cryptobyte.String
	whole := s.ReadUint8(&version) && s.ReadUint8((*uint8)(&h.Author.Kind)) && s.ReadUint8LengthPrefixed(&name)
	if !whole || version != format || !s.ReadUint8(&exports) || author.CheckName(string(name)) != nil {
		return Head{}, errMalformed
	}
	h.Author.Name = string(name)
	h.Exports = make([]Digest, exports)
	for i := range h.Exports {
		if !s.CopyBytes(h.Exports[i][:]) {
			return Head{}, errMalformed
		}
	}
	for !s.Empty() {
		if !s.ReadUint8(&n) || !s.CopyBytes(h.Shards[n][:]) {
			return Head{}, errMalformed
		}
	}
	return h, nil
}

// use notes an export, and reports whether it is new.
func (h *Head) use(export Digest) bool {
	if export == (Digest{}) || slices.Contains(h.Exports, export) {
		return false
	}
	h.Exports = append(h.Exports[max(0, len(h.Exports)+1-MaxExports):], export)
	return true
}

// countSource returns the edit that counts one more source.
func countSource(entries Entries) (keyspace.Edit, error) {
	value, _, err := entries.Get([]byte(countKey))
	count, _ := binary.Uvarint(value)
	if err == nil && count >= MaxSources {
		err = fmt.Errorf("%w: the zone remembers %d sources, which is the limit: name one of them with --source",
			keyspace.ErrTooLarge, count)
	}
	return keyspace.Edit{Key: []byte(countKey), Value: binary.AppendUvarint(nil, count+1)}, err
}
