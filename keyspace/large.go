package keyspace

import (
	"crypto/ed25519"
	"encoding/binary"
	"fmt"
	"time"
)

const (
	// BlockSize is the size of each block of a [Large] value but the last.
	BlockSize = 256 << 10
	// MaxLargeSize bounds a [Large] value.
	MaxLargeSize int64 = 4 << 30

	largeSize     = 8 + 4 + len(Hash{})
	uploadContext = "loko upload\x00"
)

// A Large stands in an entry for a value of more than one block. The blocks are
// kept outside the tree.
type Large struct {
	Size int64 `json:"size"`
	// Root is the Merkle tree hash (RFC 6962) of the blocks.
	Root Hash `json:"root"`
}

func (l Large) appendTo(b []byte) []byte {
	b = binary.BigEndian.AppendUint64(b, uint64(l.Size))
	return append(binary.BigEndian.AppendUint32(b, BlockSize), l.Root[:]...)
}

func parseLarge(b []byte) (Large, error) {
	if len(b) != largeSize {
		return Large{}, fmt.Errorf("%w: a large value is described in %d bytes, not %d",
			ErrMalformed, largeSize, len(b))
	}
	l := Large{Size: int64(binary.BigEndian.Uint64(b)), Root: Hash(b[12:])}
	if block := binary.BigEndian.Uint32(b[8:]); block != BlockSize {
		return Large{}, fmt.Errorf("the value has blocks of %d bytes, so it was %w", block, ErrUnsupported)
	}
	if l.Size <= BlockSize || l.Size > MaxLargeSize {
		return Large{}, fmt.Errorf("%w: a large value cannot have %d bytes", ErrMalformed, l.Size)
	}
	return l, nil
}

// An Upload is an owner's permission for proxies to store the blocks of a value.
// Unlike a change, it cannot be committed before they have arrived.
type Upload struct {
	Keyspace ID
	Value    Large
	Time     time.Time
	Signer   Certificate
}

// SignUpload returns the encoding that [CutUpload] reads.
func (k SigningKey) SignUpload(value Large, at time.Time) []byte {
	b := value.appendTo(append([]byte(uploadContext), k.id[:]...))
	b = binary.BigEndian.AppendUint64(b, uint64(at.UnixMilli()))
	b = k.certificate.appendTo(b)
	return append(b, ed25519.Sign(k.private, b)...)[len(uploadContext):]
}

// CutUpload verifies the upload at the start of b, and returns what follows it.
func CutUpload(b []byte) (u Upload, rest []byte, err error) {
	const signed = len(ID{}) + largeSize + 8 + ed25519.PublicKeySize + 8 + ed25519.SignatureSize
	if len(b) < signed+ed25519.SignatureSize {
		return Upload{}, nil, fmt.Errorf("upload: %w", errShort)
	}
	d := decoder{rest: b}
	d.fill(u.Keyspace[:])
	if u.Value, err = parseLarge(d.bytes(uint64(largeSize))); err != nil {
		return Upload{}, nil, err
	}
	u.Time = time.UnixMilli(int64(d.uint64())).UTC()
	u.Signer.decode(&d)
	signature := [ed25519.SignatureSize]byte(d.bytes(ed25519.SignatureSize))
	message := append([]byte(uploadContext), b[:signed]...)
	if err := u.Signer.verifySigned(u.Keyspace, "upload", message, signature); err != nil {
		return Upload{}, nil, err
	}
	return u, d.rest, nil
}
