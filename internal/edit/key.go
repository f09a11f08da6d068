package edit

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"regexp"
	"slices"
	"strings"

	"github.com/loko-dns/loko/internal/format/keyformat"
	"github.com/loko-dns/loko/keyspace"
)

// KeyFamily begins an editor's key of any format.
const KeyFamily = "loko-editor-"

const keyPrefix = KeyFamily + "1:"

var editorName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.@-]{0,63}$`)

// CheckName says why a name cannot be an editor's.
func CheckName(name string) error {
	if !editorName.MatchString(name) {
		return fmt.Errorf("%.80q cannot name an editor: "+
			"use up to 64 letters, digits and the signs _ . @ -, starting with a letter or digit", name)
	}
	return nil
}

// A Key is an editor's secret. It names the tree, so that a new machine knows which to trust.
type Key struct {
	Name    string
	Tree    keyspace.ID
	private ed25519.PrivateKey
}

// NewKey makes a key for an editor.
func NewKey(tree keyspace.ID, name string) (Key, error) {
	if err := CheckName(name); err != nil {
		return Key{}, err
	}
	_, private, err := ed25519.GenerateKey(nil)
	return Key{Name: name, Tree: tree, private: private}, err
}

// Public returns what a grant holds of the key.
func (k Key) Public() [ed25519.PublicKeySize]byte {
	return [ed25519.PublicKeySize]byte(k.private.Public().(ed25519.PublicKey))
}

// Reader returns the key that signs the editor's reads of a private keyspace.
func (k Key) Reader() ed25519.PrivateKey { return k.private }

// String keeps the private key out of logs.
func (k Key) String() string { return "the key of editor " + k.Name }

// Text returns the secret, as one word that [ParseKey] reads.
func (k Key) Text() string {
	raw := slices.Concat(k.Tree[:], k.private.Seed())
	raw = binary.BigEndian.AppendUint32(raw, keyChecksum(k.Name, raw))
	return keyPrefix + k.Name + ":" + base64.RawURLEncoding.EncodeToString(raw)
}

func keyChecksum(name string, raw []byte) uint32 {
	return crc32.ChecksumIEEE(append([]byte(name), raw...))
}

// ParseKey reads a key. Its errors never quote the text, which may be a secret.
func ParseKey(text string) (Key, error) {
	if err := keyformat.Check("the editor's key", text, keyPrefix); err != nil {
		return Key{}, err
	}
	rest, ok := strings.CutPrefix(strings.TrimSpace(text), keyPrefix)
	if !ok {
		return Key{}, fmt.Errorf("this is not an editor's key, which begins with %q: "+
			"use what `loko editor add` printed", keyPrefix)
	}
	const size = len(keyspace.ID{}) + ed25519.SeedSize
	name, encoded, _ := strings.Cut(rest, ":")
	raw, err := base64.RawURLEncoding.DecodeString(encoded)
	whole := err == nil && len(raw) == size+crc32.Size && CheckName(name) == nil
	if !whole || binary.BigEndian.Uint32(raw[size:]) != keyChecksum(name, raw[:size]) {
		return Key{}, errors.New("the editor's key is damaged or cut short: copy it again")
	}
	seed := raw[len(keyspace.ID{}):size]
	return Key{Name: name, Tree: keyspace.ID(raw), private: ed25519.NewKeyFromSeed(seed)}, nil
}
