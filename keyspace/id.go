package keyspace

import (
	"crypto/sha256"
	"encoding/base32"
	"encoding/hex"
	"fmt"
	"strings"
)

// An ID names a keyspace. It is the owner's Ed25519 identity key.
type ID [32]byte

// An ID in base 32 fits in a DNS label, and in a file name on any system.
var idEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// ParseID reads what [ID.String] returns, in either case.
func ParseID(s string) (ID, error) {
	lower := strings.ToLower(s)
	raw, err := idEncoding.DecodeString(lower)
	if err != nil || len(raw) != len(ID{}) || ID(raw).String() != lower {
		return ID{}, fmt.Errorf("%.64q is not a keyspace ID, which is 52 letters and digits", s)
	}
	return ID(raw), nil
}

func (id ID) String() string { return idEncoding.EncodeToString(id[:]) }

// MarshalText implements [encoding.TextMarshaler].
func (id ID) MarshalText() ([]byte, error) { return idEncoding.AppendEncode(nil, id[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (id *ID) UnmarshalText(text []byte) (err error) {
	*id, err = ParseID(string(text))
	return err
}

// A Hash is a SHA-256 digest.
type Hash [sha256.Size]byte

func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// MarshalText implements [encoding.TextMarshaler].
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *Hash) UnmarshalText(text []byte) error {
	raw, err := hex.AppendDecode(nil, text)
	if err != nil || len(raw) != len(h) {
		return fmt.Errorf("%.64q is not a hash, which is 64 hexadecimal digits", text)
	}
	*h = Hash(raw)
	return nil
}

// What is hashed or signed begins with one of these, so that nothing can pass
// for another kind of thing. Those of the tree are short because there are many.
const (
	leafContext        = "\x00"
	branchContext      = "\x01"
	emptyContext       = "loko empty tree\x00"
	editsContext       = "loko edits\x00"
	historyContext     = "loko history\x00"
	headContext        = "loko head\x00"
	certificateContext = "loko certificate\x00"
)

func hashOf(context string, data []byte) Hash {
	var small [512]byte
	if len(context)+len(data) <= len(small) {
		return sha256.Sum256(append(append(small[:0], context...), data...))
	}
	h := sha256.New()
	h.Write([]byte(context))
	h.Write(data)
	return Hash(h.Sum(nil))
}
