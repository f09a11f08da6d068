package edit

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"time"

	"golang.org/x/crypto/cryptobyte"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/keyspace"
)

const (
	signingContext = "loko edit\x00"
	format         = 1
	// prefixSize covers the format, and the length of the header that follows.
	prefixSize = 3
)

var errMalformed = fmt.Errorf("%w: the edit is cut short, or has bytes to spare", keyspace.ErrMalformed)

// A Header is what an editor signs. It can be judged before the rest has arrived.
type Header struct {
	Tree, Keyspace keyspace.ID
	// Editor is the name under which the keyspace grants PublicKey something.
	Editor    string
	PublicKey [ed25519.PublicKeySize]byte
	// Expires is kept to the second.
	Expires time.Time
	// Size is that of the body, which holds the [Edit].
	Size uint32
	// Hash identifies the edit. It covers a random ID, so no two edits share one.
	Hash keyspace.Hash

	id   [16]byte
	body keyspace.Hash
}

// A Signed is an edit whose signature has been verified.
type Signed struct {
	Header
	Edit
	encoded []byte
}

// Bytes returns the encoding that [Read] reads.
func (s *Signed) Bytes() []byte { return s.encoded }

// Sign returns an edit of a keyspace, signed and valid until a time.
func (k Key) Sign(id keyspace.ID, e Edit, expires time.Time) (*Signed, error) {
	if err := e.check(); err != nil {
		return nil, err
	}
	body := e.marshal()
	if len(body) > MaxSize {
		return nil, tooLarge(len(body))
	}
	h := Header{
		Tree: k.Tree, Keyspace: id, Editor: k.Name, PublicKey: k.Public(),
		Expires: time.Unix(expires.Unix(), 0).UTC(), Size: uint32(len(body)), body: sha256.Sum256(body),
	}
	_, _ = rand.Read(h.id[:]) // documented never to fail
	header := h.marshal()
	message := append([]byte(signingContext), header...)
	h.Hash = sha256.Sum256(message)
	return &Signed{h, e, slices.Concat(header, ed25519.Sign(k.private, message), body)}, nil
}

func tooLarge(size int) error {
	return fmt.Errorf("%w: the edit has %d bytes, and an editor's may have %d: split it",
		keyspace.ErrTooLarge, size, MaxSize)
}

func (h *Header) marshal() []byte {
	var b cryptobyte.Builder
	b.AddUint8(format)
	b.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) {
		b.AddBytes(slices.Concat(h.Tree[:], h.Keyspace[:], h.PublicKey[:], h.id[:], h.body[:]))
		b.AddUint64(uint64(h.Expires.Unix()))
		b.AddUint32(h.Size)
		b.AddBytes([]byte(h.Editor))
	})
	return b.BytesOrPanic() // the name is short
}

func parseHeader(s cryptobyte.String) (h Header, _ error) {
	var expires uint64
	for _, field := range [][]byte{h.Tree[:], h.Keyspace[:], h.PublicKey[:], h.id[:], h.body[:]} {
		if !s.CopyBytes(field) {
			return Header{}, errMalformed
		}
	}
	if !s.ReadUint64(&expires) || !s.ReadUint32(&h.Size) || expires >= 1<<40 {
		return Header{}, errMalformed
	}
	h.Expires = time.Unix(int64(expires), 0).UTC()
	h.Editor = string(s)
	if err := CheckName(h.Editor); err != nil {
		return Header{}, fmt.Errorf("%w: %w", keyspace.ErrMalformed, err)
	}
	if h.Size > MaxSize {
		return Header{}, tooLarge(int(h.Size))
	}
	return h, nil
}

// Read reads and verifies one edit, and nothing past it. Unless accept is nil, it
// may refuse the verified header before the body is read.
func Read(r io.Reader, accept func(Header) error) (*Signed, error) {
	encoded, err := appendRead(nil, r, prefixSize)
	if err != nil {
		return nil, err
	}
	if encoded[0] != format {
		return nil, fmt.Errorf("%w: not an edit of format %d; it may be %w",
			keyspace.ErrMalformed, format, keyspace.ErrUnsupported)
	}
	headerEnd := prefixSize + int(binary.BigEndian.Uint16(encoded[1:]))
	if encoded, err = appendRead(encoded, r, headerEnd-prefixSize+ed25519.SignatureSize); err != nil {
		return nil, err
	}
	h, err := parseHeader(encoded[prefixSize:headerEnd])
	if err != nil {
		return nil, err
	}
	message := append([]byte(signingContext), encoded[:headerEnd]...)
	if !ed25519.Verify(h.PublicKey[:], message, encoded[headerEnd:]) {
		return nil, fmt.Errorf("%w: the edit's signature is wrong", keyspace.ErrForged)
	}
	h.Hash = sha256.Sum256(message)
	if accept != nil {
		if err := accept(h); err != nil {
			return nil, err
		}
	}
	if encoded, err = appendRead(encoded, r, int(h.Size)); err != nil {
		return nil, err
	}
	body := encoded[headerEnd+ed25519.SignatureSize:]
	if sha256.Sum256(body) != h.body {
		return nil, fmt.Errorf("%w: the edit is not the one that was signed", keyspace.ErrForged)
	}
	e, err := parseEdit(body)
	if err != nil {
		return nil, err
	}
	return &Signed{h, e, encoded}, nil
}

// appendRead allocates for what arrives, not for what is announced.
func appendRead(b []byte, r io.Reader, size int) ([]byte, error) {
	more, err := io.ReadAll(io.LimitReader(r, int64(size)))
	if err != nil || len(more) < size {
		return nil, errMalformed
	}
	return append(b, more...), nil
}

func (e Edit) marshal() []byte {
	var b cryptobyte.Builder
	addField(&b, []byte(e.Message))
	addField(&b, []byte(e.Source))
	b.AddUint32(uint32(len(e.Conditions)))
	for _, c := range e.Conditions {
		addField(&b, c.Key)
		b.AddBytes(c.Digest[:])
	}
	for _, op := range e.Ops {
		b.AddUint8(uint8(op.Kind))
		b.AddUint8(flag(op.KeepTTL))
		addField(&b, op.Key)
		addField(&b, op.Value)
	}
	return b.BytesOrPanic() // every field is within the limits of check
}

func parseEdit(s cryptobyte.String) (e Edit, _ error) {
	var message, source []byte
	var conditions uint32
	if !readField(&s, &message) || !readField(&s, &source) || !s.ReadUint32(&conditions) {
		return Edit{}, errMalformed
	}
	e.Message, e.Source = string(message), string(source)
	for range conditions {
		var c Condition
		if !readField(&s, &c.Key) || !s.CopyBytes(c.Digest[:]) {
			return Edit{}, errMalformed
		}
		e.Conditions = append(e.Conditions, c)
	}
	for !s.Empty() {
		var op Op
		whole := s.ReadUint8((*uint8)(&op.Kind)) && readFlag(&s, &op.KeepTTL)
		if !whole || !readField(&s, &op.Key) || !readField(&s, &op.Value) {
			return Edit{}, errMalformed
		}
		e.Ops = append(e.Ops, op)
	}
	return e, e.check()
}

// check holds an edit to the limits of its encoding.
func (e Edit) check() error {
	if err := author.CheckText(e.Message, e.Source); err != nil {
		return fmt.Errorf("%w: %w", keyspace.ErrMalformed, err)
	}
	for _, c := range e.Conditions {
		if err := checkSizes(c.Key, nil); err != nil {
			return err
		}
	}
	for _, op := range e.Ops {
		if op.Kind == 0 || op.Kind >= endOfKinds {
			return fmt.Errorf("the edit has an operation of kind %d, so it was %w", op.Kind, keyspace.ErrUnsupported)
		}
		if err := checkSizes(op.Key, op.Value); err != nil {
			return err
		}
	}
	return nil
}

func checkSizes(key, value []byte) error {
	if len(key) == 0 || len(key) > keyspace.MaxKeySize || len(value) > keyspace.MaxValueSize {
		return fmt.Errorf("%w: the edit has a key of %d bytes and a value of %d",
			keyspace.ErrMalformed, len(key), len(value))
	}
	return nil
}
