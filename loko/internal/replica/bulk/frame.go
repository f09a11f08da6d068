package bulk

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/loko-dns/loko/keyspace"
)

// A frame is a header, and then a body that its kind decides.
type header struct {
	Kind     kind
	Transfer uint64 // numbered by its sender
}

type kind uint8

// From the sender of a transfer.
const (
	kindOffer  kind = iota + 1 // an offer
	kindChunk                  // the next bytes
	kindEnd                    // there are no more
	kindCancel                 // the sender has given up
)

// From its receiver.
const (
	kindAccept kind = iota + 0x81 // the offset from which to send, or haveAll
	kindAck                       // the oldest chunk in flight has arrived, of whichever transfer
	kindReport                    // a Progress
	kindDone                      // the request has been carried out
)

const haveAll int64 = -1

type offer struct {
	Name    Name
	Request Request
}

// A Name stands for the same bytes wherever it is used: a change, or the state that it leads to.
type Name struct {
	Keyspace keyspace.ID
	History  keyspace.Hash
	Whole    bool
}

// A Request says what the receiver is to do with what it is sent.
type Request uint8

// Progress is how far a transfer has come, at the receiver or beyond it.
type Progress struct {
	To          keyspace.ID
	Done, Total int64
}

var errFrame = errors.New("a bad frame of a large transfer")

type fixedSize interface {
	header | offer | int64 | Progress
}

func appendFixed[T fixedSize](frame []byte, value T) []byte {
	frame, _ = binary.Append(frame, binary.BigEndian, value) // its size is fixed
	return frame
}

func newFrame(k kind, transfer uint64) []byte { return appendFixed(nil, header{k, transfer}) }

func parseFixed[T fixedSize](frame []byte) (value T, rest []byte, _ error) {
	n, err := binary.Decode(frame, binary.BigEndian, &value)
	if err != nil {
		return value, nil, fmt.Errorf("%w: it is cut short", errFrame)
	}
	return value, frame[n:], nil
}
