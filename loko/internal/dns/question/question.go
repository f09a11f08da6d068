// Package question says what a DNS query needs of a keyspace, so that an edge with no copy can
// ask the tree for a proof of just that.
//
//	zone:   'z' len(origin)(1) type(2) DO(1) name
//	entry:  'e' exact(2) key
//	policy: 'p'
package question

import (
	"encoding/binary"
	"errors"

	"github.com/loko-dns/loko/internal/dns/authority"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/kvzone"
)

// A Question is in the form that it has between proxies. The answer to each includes the policy.
type Question string

const (
	// All needs the whole keyspace, and is never sent.
	All Question = ""
	// Policy needs nothing else.
	Policy Question = "p"
)

const (
	zoneHeader  = 5
	entryHeader = 3
)

var errUnknown = errors.New("the question is malformed, or of a later release")

// OfZone returns the question of an ordinary query.
func OfZone(q authority.Question) Question {
	b := binary.BigEndian.AppendUint16([]byte{'z', byte(len(q.Origin))}, q.Type)
	var do byte
	if q.DNSSEC {
		do = 1
	}
	return Question(append(append(b, do), q.Name...))
}

// OfEntry returns the question of a lookup's next step in the key-value zone.
func OfEntry(l *kvzone.Lookup) Question {
	key, exact := l.Sought()
	return Question(append(binary.BigEndian.AppendUint16([]byte{'e'}, uint16(exact)), key...))
}

// Zone is the inverse of [OfZone].
func (q Question) Zone() (_ authority.Question, ok bool) {
	if len(q) < zoneHeader || q[0] != 'z' || int(q[1]) > len(q)-zoneHeader {
		return authority.Question{}, false
	}
	b := []byte(q)
	parsed := authority.Question{
		Origin: b[len(b)-int(b[1]):], Name: b[zoneHeader:], Type: binary.BigEndian.Uint16(b[2:]), DNSSEC: b[4] != 0,
	}
	return parsed, parsed.Valid()
}

// Prove returns a proof of what a question needs of a whole state.
func Prove(state *keyspace.State, question string) (keyspace.Proof, error) {
	spans, err := Question(question).spans(state.Tree())
	if err != nil {
		return nil, err
	}
	return state.ProveToRead(append(spans, keyspace.PolicySpan())...)
}

func (q Question) spans(tree keyspace.Tree) ([]keyspace.Span, error) {
	switch zone, ofZone := q.Zone(); {
	case ofZone:
		_, spans, err := authority.Excerpt(tree, zone)
		return spans, err
	case len(q) > entryHeader && q[0] == 'e':
		return kvzone.Spans(tree, []byte(q[entryHeader:]), int(binary.BigEndian.Uint16([]byte(q[1:entryHeader]))))
	case q == Policy:
		return nil, nil
	}
	return nil, errUnknown
}
