package keyspace

import (
	"bytes"
	"slices"
)

// A Span is the keys from From up to but not including To. A nil To has no end,
// so the zero Span is every key.
type Span struct{ From, To []byte }

// Key returns the span of one key.
func Key(key []byte) Span { return Span{key, successor(key)} }

// Prefix returns the span of the keys that begin with prefix.
func Prefix(prefix []byte) Span {
	for i, c := range slices.Backward(prefix) {
		if c != 0xff {
			return Span{prefix, append(prefix[:i:i], c+1)}
		}
	}
	return Span{From: prefix}
}

func successor(key []byte) []byte { return append(slices.Clip(key), 0) }

// Contains reports whether key is in the span.
func (s Span) Contains(key []byte) bool {
	return bytes.Compare(s.From, key) <= 0 && (s.To == nil || bytes.Compare(key, s.To) < 0)
}

// within returns the span as it bears on one child of a branch, without the
// bounds that lie outside that child. It is false if the two cannot meet.
func (s Span) within(n *node, child int) (Span, bool) {
	from, to := sideBefore, sideAfter
	if len(s.From) > 0 {
		from = n.side(s.From)
	}
	if s.To != nil {
		to = n.side(s.To)
	}
	if from < child {
		s.From = nil
	}
	if to > child {
		s.To = nil
	}
	return s, from <= child && child <= to
}

func (s Span) unbounded() bool { return len(s.From) == 0 && s.To == nil }
