package keyspace

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"fmt"
	"io"
	"time"
)

const (
	headFormat = 1
	// fixedHeadSize runs from the format to the length of the extensions.
	fixedHeadSize = 1 + 4*32 + 3*8 + 32 + 8 + 64 + 2
)

// A Head is an owner's signed statement of one version of a keyspace. The zero
// Head stands for version 0, which is empty and unsigned.
type Head struct {
	Keyspace ID
	Version  uint64
	// Root is the Merkle root of this version's tree.
	Root Hash
	// Previous is the history of the version before.
	Previous Hash
	// Edits is the hash of the edits that made this version.
	Edits Hash
	// Time is when the owner signed, by the owner's clock, to the millisecond.
	Time time.Time
	// Admission is a version of the directory that admits the keyspace.
	Admission uint64
	Signer    Certificate

	extensions string
	signature  [ed25519.SignatureSize]byte
}

// History returns a hash of this head and of all before it. Two heads with one
// version and two histories are proof of a fork.
func (h Head) History() Hash {
	if h.Version == 0 {
		return Hash{}
	}
	var buf [fixedHeadSize]byte
	return hashOf(historyContext, h.appendBody(buf[:0]))
}

func (h *Head) appendBody(b []byte) []byte {
	b = append(append(b, headFormat), h.Keyspace[:]...)
	b = binary.BigEndian.AppendUint64(b, h.Version)
	b = append(append(append(b, h.Root[:]...), h.Previous[:]...), h.Edits[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(h.Time.UnixMilli()))
	b = binary.BigEndian.AppendUint64(b, h.Admission)
	b = binary.BigEndian.AppendUint16(h.Signer.appendTo(b), uint16(len(h.extensions)))
	return append(b, h.extensions...)
}

func (h *Head) message() []byte {
	return h.appendBody(append(make([]byte, 0, len(headContext)+h.size()), headContext...))
}

func (h *Head) appendTo(b []byte) []byte { return append(h.appendBody(b), h.signature[:]...) }

func (h *Head) size() int { return fixedHeadSize + len(h.extensions) + len(h.signature) }

// MarshalBinary returns the encoding that [ParseHead] reads.
func (h Head) MarshalBinary() ([]byte, error) { return h.appendTo(make([]byte, 0, h.size())), nil }

// ParseHead reads a head, and verifies that the owner signed it.
func ParseHead(encoded []byte) (Head, error) { return parseAll(encoded, ReadHead) }

// parseAll reads a value that must fill encoded.
func parseAll[T any](encoded []byte, read func(io.Reader) (T, error)) (T, error) {
	r := bytes.NewReader(encoded)
	v, err := read(r)
	if err == nil {
		err = (&decoder{rest: encoded[len(encoded)-r.Len():]}).end()
	}
	if err != nil {
		return *new(T), err
	}
	return v, nil
}

// ReadHead is [ParseHead] for a stream. It reads nothing past the head.
func ReadHead(r io.Reader) (Head, error) {
	h, err := readUnverified(r)
	if err == nil {
		err = h.verify()
	}
	if err != nil {
		return Head{}, err
	}
	return h, nil
}

// ReadAncestor is [ReadHead] for the head that has a history, such as the
// Previous of a head that is verified. The hash vouches for it at a fraction of
// the cost, so its own signature is not checked.
func ReadAncestor(r io.Reader, history Hash) (Head, error) {
	h, err := readUnverified(r)
	if err != nil {
		return Head{}, err
	}
	if h.Version == 0 || h.History() != history {
		return Head{}, fmt.Errorf("%w: the head is not the one that its successor names", ErrForged)
	}
	if err := h.checkExtensions(); err != nil {
		return Head{}, err
	}
	return h, nil
}

func readUnverified(r io.Reader) (Head, error) {
	b, err := appendRead(make([]byte, 0, fixedHeadSize+ed25519.SignatureSize), r, 1)
	if err != nil {
		return Head{}, err
	}
	if b[0] != headFormat {
		return Head{}, fmt.Errorf("%w: not a head of format %d; it may be %w", ErrMalformed, headFormat, ErrUnsupported)
	}
	if b, err = appendRead(b, r, fixedHeadSize-1); err != nil {
		return Head{}, err
	}
	extensions := uint64(binary.BigEndian.Uint16(b[fixedHeadSize-2:]))
	if b, err = appendRead(b, r, extensions+ed25519.SignatureSize); err != nil {
		return Head{}, err
	}
	return decodeHead(b), nil
}

func readHeadOf(r io.Reader, id ID) (Head, error) {
	h, err := ReadHead(r)
	if err == nil && h.Keyspace != id {
		return Head{}, fmt.Errorf("%w: the head is of keyspace %s, not %s", ErrForged, h.Keyspace, id)
	}
	return h, err
}

// decodeHead takes apart an encoding of the right length.
func decodeHead(b []byte) (h Head) {
	d := decoder{rest: b[1:]}
	d.fill(h.Keyspace[:])
	h.Version = d.uint64()
	d.fill(h.Root[:])
	d.fill(h.Previous[:])
	d.fill(h.Edits[:])
	h.Time = time.UnixMilli(int64(d.uint64())).UTC()
	h.Admission = d.uint64()
	h.Signer.decode(&d)
	h.extensions = string(d.bytes(uint64(binary.BigEndian.Uint16(d.bytes(2)))))
	d.fill(h.signature[:])
	return h
}

func (h *Head) verify() error {
	if err := h.Signer.verifySigned(h.Keyspace, "head", h.message(), h.signature); err != nil {
		return err
	}
	if h.Version == 0 {
		return fmt.Errorf("%w: a head has version 0", ErrMalformed)
	}
	return h.checkExtensions()
}
