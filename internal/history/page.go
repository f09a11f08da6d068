package history

import (
	"encoding/binary"
	"slices"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/keyspace"
)

// A page is a list of items, each of which begins with one of these.
const (
	itemHead      = iota // a version that is passed over
	itemShortHead        // the same, as what differs from the last head
	itemProof            // of the version at hand, for the items that follow
	itemRevision         // a version that is listed
	itemLarge            // one too large to send: a proof of the version before it
	itemEnd              // a proof of the version at hand, and an End
)

// An End says why a page stops.
type End uint8

// The ends are numbered on the wire.
const (
	// Complete means that the query is answered.
	Complete End = iota
	// More means that the page is full.
	More
	// Again means that the proxy is still on its way back to the query's position.
	Again
	// Gone means that nothing earlier is kept.
	Gone
	// Private means that the version before was private, and the reader has no credential.
	Private
	// NoRoot means that the proxy keeps nothing earlier, and could not ask the root.
	NoRoot

	endOfEnds
)

const (
	// pageSize is about how large a page grows. A proof at its end comes on top.
	pageSize = 4 << 20
	// maxListed bounds a revision that is sent whole. Less is worth sending for a few of its keys.
	maxListed         = 8 << 20
	maxListedFiltered = 256 << 10
)

// A Page is the answer to a query, as a proxy builds it.
type Page struct {
	body     []byte
	lastHead keyspace.Head
	// run has consecutive revisions that are to share one proof, of the state top.
	run     []revision.Revision
	top     *keyspace.State
	runSize int
}

// Full reports whether the page should end.
func (p *Page) Full() bool { return len(p.body)+p.runSize >= pageSize }

// Skip accounts for a version that is not listed.
func (p *Page) Skip(head keyspace.Head) error {
	if err := p.endRun(); err != nil {
		return err
	}
	short := binary.BigEndian.AppendUint64(slices.Concat(head.Root[:], head.Previous[:], head.Edits[:]),
		uint64(head.Time.UnixMilli()))
	if expand(p.lastHead, head.Version, short).History() == head.History() {
		p.body = append(append(p.body, itemShortHead), short...)
		return nil
	}
	encoded, _ := head.MarshalBinary() // never fails
	p.body = append(append(p.body, itemHead), encoded...)
	p.lastHead = head
	return nil
}

// A Rewinder follows a keyspace back through its revisions.
type Rewinder interface {
	// State returns the whole state at the position that the walk has reached.
	State() (*keyspace.State, error)
	// Undo moves that back past a revision.
	Undo(revision.Revision)
}

// List adds a version, and moves back past it. The spans are those that selected it, if any did.
func (p *Page) List(r revision.Revision, spans []keyspace.Span, states Rewinder) (err error) {
	size := r.Size()
	if size > maxListed || len(spans) > 0 && size > maxListedFiltered {
		return p.listLarge(r, append(spans, author.Span()), states)
	}
	if len(p.run) == 0 {
		if p.top, err = states.State(); err != nil {
			return err
		}
	}
	p.run = append(p.run, r)
	p.runSize += size
	states.Undo(r)
	return nil
}

func (p *Page) listLarge(r revision.Revision, spans []keyspace.Span, states Rewinder) error {
	prove := func(item byte) error {
		state, err := states.State()
		if err != nil {
			return err
		}
		return p.addProof(state, spans, item)
	}
	if err := p.endRun(); err != nil {
		return err
	}
	if err := prove(itemProof); err != nil {
		return err
	}
	states.Undo(r)
	return prove(itemLarge)
}

func (p *Page) addProof(state *keyspace.State, spans []keyspace.Span, prefix ...byte) error {
	proof, err := state.Prove(spans...)
	p.body = httpapi.AppendSection(append(p.body, prefix...), proof)
	return err
}

func (p *Page) endRun() error {
	if len(p.run) == 0 {
		return nil
	}
	err := p.addProof(p.top, revision.Touched(p.run), itemProof)
	for _, r := range p.run {
		p.body = r.Append(append(p.body, itemRevision))
	}
	p.run, p.runSize = nil, 0
	return err
}

// Finish returns the page, ending with a proof of spans in the state that it has reached.
func (p *Page) Finish(end End, state *keyspace.State, spans []keyspace.Span) ([]byte, error) {
	if err := p.endRun(); err != nil {
		return nil, err
	}
	err := p.addProof(state, spans, itemEnd)
	return append(p.body, byte(end)), err
}

// Stop returns the page of a proxy that has not reached the query's position.
func Stop(end End) []byte { return []byte{itemEnd, byte(end)} }

// Withheld reports whether a page ends short of a private version.
func Withheld(page []byte) bool { return len(page) > 0 && End(page[len(page)-1]) == Private }

// Stopped returns the end of a page that [Stop] made.
func Stopped(page []byte) (End, bool) {
	if len(page) != 2 || page[0] != itemEnd || End(page[1]) < Again || End(page[1]) >= endOfEnds {
		return 0, false
	}
	return End(page[1]), true
}
