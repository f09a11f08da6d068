package keyspace

import (
	"encoding/binary"
	"fmt"
	"io"
	"iter"
	"weak"
)

// A Change is a list of edits and the head that they lead to. Its signature and
// its edits have been verified; whether it fits a state is for [State.Apply].
type Change struct {
	head  Head
	edits run
	count int
	made  weak.Pointer[State]
}

// Made returns the state that signing the change gave, if that was whole and is
// still in use in this process. Otherwise it is nil.
func (c *Change) Made() *State { return c.made.Value() }

// Head returns the head that the change leads to.
func (c *Change) Head() Head { return c.head }

// Edits returns the edits in key order.
func (c *Change) Edits() iter.Seq[Edit] {
	return func(yield func(Edit) bool) {
		for p := range c.edits.all() {
			if e, _ := p.unpack(); !yield(e) {
				return
			}
		}
	}
}

// Size returns the length of the change's encoding.
func (c *Change) Size() int { return c.head.size() + 8 + len(c.edits) }

// Bytes returns the encoding that [ParseChange] reads.
func (c *Change) Bytes() []byte {
	return append(c.appendHeader(make([]byte, 0, c.Size())), c.edits...)
}

func (c *Change) appendHeader(b []byte) []byte {
	return binary.BigEndian.AppendUint64(c.head.appendTo(b), uint64(len(c.edits)))
}

// WriteTo writes that encoding without copying the edits.
func (c *Change) WriteTo(w io.Writer) (int64, error) {
	n, err := w.Write(c.appendHeader(make([]byte, 0, c.head.size()+8)))
	if err != nil {
		return int64(n), err
	}
	m, err := w.Write(c.edits)
	return int64(n + m), err
}

// ParseChange reads and verifies a change.
func ParseChange(encoded []byte) (*Change, error) {
	return parseAll(encoded, func(r io.Reader) (*Change, error) { return ReadChange(r, nil) })
}

// ReadChange is [ParseChange] for a stream, and reads nothing past the change.
// Unless accept is nil, it may refuse the verified head before any edit is read.
func ReadChange(r io.Reader, accept func(Head) error) (*Change, error) {
	head, err := ReadHead(r)
	if err == nil && accept != nil {
		err = accept(head)
	}
	if err != nil {
		return nil, err
	}
	return readEdits(r, head)
}

// ReadAncestorChange is [ReadChange] for the change whose head has a history. As
// with [ReadAncestor], the hash vouches for it and its signature is not checked.
func ReadAncestorChange(r io.Reader, history Hash) (*Change, error) {
	head, err := ReadAncestor(r, history)
	if err != nil {
		return nil, err
	}
	return readEdits(r, head)
}

func readEdits(r io.Reader, head Head) (_ *Change, err error) {
	c := &Change{head: head}
	if c.edits, err = readRun(r, MaxChangeSize); err != nil {
		return nil, err
	}
	if hashOf(editsContext, c.edits) != head.Edits {
		return nil, fmt.Errorf("%w: the edits do not match the head", ErrForged)
	}
	if c.count, err = c.edits.check(true); err != nil {
		return nil, err
	}
	return c, nil
}
