package kvzone

import (
	"errors"
	"slices"

	"github.com/loko-dns/loko/keyspace"
)

// maxSeeks bounds the work of one query. Only very many keys that differ by case alone can use it up.
const maxSeeks = 4096

var errSpellings = errors.New("too many keys differ only by case")

// A pattern stands for every spelling of a key. From exact on, the key is in lower
// case, and each letter there also matches its capital.
type pattern struct {
	key   []byte
	exact int
}

func (p pattern) prefix(n int) pattern { return pattern{p.key[:n], p.exact} }

// lowest returns the least byte that matches at a position.
func (p pattern) lowest(i int) byte {
	if i >= p.exact && isLower(p.key[i]) {
		return p.key[i] - 'a' + 'A'
	}
	return p.key[i]
}

// matching returns how many of a key's first bytes match.
func (p pattern) matching(key []byte) (n int) {
	for n < min(len(key), len(p.key)) && (key[n] == p.key[n] || key[n] == p.lowest(n)) {
		n++
	}
	return n
}

// appendBelow appends the greatest spelling that sorts before a key and differs from it
// within both their lengths. The key's first n bytes match, and no more.
func (p pattern) appendBelow(out, key []byte, n int) (_ []byte, ok bool) {
	for i := min(n, len(key)-1, len(p.key)-1); i >= 0; i-- {
		c := p.key[i]
		if c >= key[i] {
			c = p.lowest(i)
		}
		if c < key[i] {
			out = append(append(out, key[:i]...), c)
			return append(out, p.key[i+1:]...), true
		}
	}
	return out, false
}

// A searcher finds keys without regard to case, and with no index. It goes down the
// spellings in order, and each key that it meets rules out all those that it has passed.
type searcher struct {
	seeks int
	bound []byte
	// read, unless it is nil, is given each span that an answer rests on.
	read func(keyspace.Span)
}

// entry returns the value of the spelling that sorts last, which favours lower case.
func (s *searcher) entry(tree keyspace.Tree, p pattern) (value []byte, ok bool, err error) {
	return s.last(tree, p, 0, func(tail []byte) bool { return len(tail) == 0 })
}

// anyBelow reports whether some key goes on from a spelling with a slash.
func (s *searcher) anyBelow(tree keyspace.Tree, p pattern) (ok bool, err error) {
	_, ok, err = s.last(tree, p, '/'+1, func(tail []byte) bool { return len(tail) > 0 && tail[0] == '/' })
	return ok, err
}

// last returns the value of the last key that is a spelling and a wanted tail.
// The wanted tails must be those that sort just before the byte end.
func (s *searcher) last(tree keyspace.Tree, p pattern, end byte, wanted func([]byte) bool) ([]byte, bool, error) {
	s.bound = append(s.bound[:0], p.key...)
	for more := true; more; {
		s.seeks++
		if s.seeks > maxSeeks {
			return nil, false, errSpellings
		}
		s.bound = append(s.bound, end)
		e, ok, err := tree.Before(s.bound)
		if s.read != nil {
			s.read(keyspace.Span{From: e.Key, To: slices.Clone(s.bound)})
		}
		if !ok {
			return nil, false, err
		}
		n := p.matching(e.Key)
		whole, tail := n == len(p.key), e.Key[n:]
		switch {
		case whole && wanted(tail):
			return e.Value, true, nil
		case whole && len(tail) > 0 && tail[0] >= end: // this spelling's wanted tails are yet to come
			s.bound = append(s.bound[:0], e.Key[:n]...)
		default:
			s.bound, more = p.appendBelow(s.bound[:0], e.Key, n)
		}
	}
	return nil, false, nil
}
