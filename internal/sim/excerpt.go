package sim

import (
	"bytes"
	"errors"

	"github.com/loko-dns/loko/overlay"
)

// tooBroad is the question that only a whole state answers.
const tooBroad = "everything"

// sizes are what states may claim to weigh. The first is fetched behind one excerpt, the
// second behind several, and the last only for a read that needs all of it.
var sizes = []int64{recordSize, 100 << 10, 8 << 20}

// Cut implements [overlay.Excerpter]. An excerpt says all that the checkers ask of a state.
func (l ledger) Cut(s state, question string) ([]byte, error) {
	if question == tooBroad {
		return nil, errors.New("the excerpt would be too large")
	}
	var excerpt bytes.Buffer
	err := l.WriteState(&excerpt, s)
	return excerpt.Bytes(), err
}

func (l ledger) Open(id overlay.ID, excerpt []byte) (state, error) {
	return l.ReadState(bytes.NewReader(excerpt), id)
}

// readForQuery asks the node as DNS does: for an excerpt, unless a copy is shown.
func (p *proxy) readForQuery(read overlay.Read) {
	_, shown := p.copies[read.Object]
	switch {
	case shown:
		p.node.Read(read)
	case p.world.percent(3):
		p.node.ReadExcerpt(read, tooBroad)
	default:
		p.node.ReadExcerpt(read, "value")
	}
}
