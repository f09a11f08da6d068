package httpapi

import (
	"encoding/binary"
	"fmt"

	"github.com/loko-dns/loko/keyspace"
)

// AppendSpans appends the body of a request for a proof. Each bound is a
// uvarint of its length plus one, then its bytes; a lone 0 is an absent bound.
func AppendSpans(b []byte, spans []keyspace.Span) []byte {
	for _, span := range spans {
		b = appendBound(appendBound(b, span.From), span.To)
	}
	return b
}

func appendBound(b, bound []byte) []byte {
	if bound == nil {
		return append(b, 0)
	}
	return append(binary.AppendUvarint(b, uint64(len(bound))+1), bound...)
}

// ParseSpans undoes AppendSpans. The spans share b's memory.
func ParseSpans(b []byte) ([]keyspace.Span, error) {
	var spans []keyspace.Span
	for len(b) > 0 {
		if len(spans) == MaxSpans {
			return nil, fmt.Errorf("%w: a read takes at most %d spans: ask for fewer and wider ones",
				keyspace.ErrTooLarge, MaxSpans)
		}
		var bounds [2][]byte
		for i := range bounds {
			size, n := binary.Uvarint(b)
			if n <= 0 || size > uint64(len(b)-n)+1 {
				return nil, fmt.Errorf("%w: span %d is cut short", ErrBadRequest, len(spans)+1)
			}
			b = b[n:]
			if size > 0 {
				bounds[i], b = b[:size-1:size-1], b[size-1:]
			}
		}
		spans = append(spans, keyspace.Span{From: bounds[0], To: bounds[1]})
	}
	return spans, nil
}

// AppendSection appends a uvarint of the section's length, and then its bytes.
func AppendSection(b, section []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(section))), section...)
}

// SplitSections undoes so many calls of [AppendSection].
func SplitSections(b []byte, count int) ([][]byte, bool) {
	sections := make([][]byte, count)
	for i := range sections {
		var ok bool
		if sections[i], b, ok = CutSection(b); !ok {
			return nil, false
		}
	}
	return sections, len(b) == 0
}

// CutSection undoes one call of [AppendSection].
func CutSection(b []byte) (section, rest []byte, ok bool) {
	size, n := binary.Uvarint(b)
	if n <= 0 || size > uint64(len(b)-n) {
		return nil, nil, false
	}
	return b[n:][:size], b[n:][size:], true
}
