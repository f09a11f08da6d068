package reader

import (
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/loko-dns/loko/internal/charset"
	"github.com/loko-dns/loko/keyspace"
)

const (
	publicPrefix     = "reader-"
	credentialPrefix = "loko-credential-1:"
)

// A Key is a reader's public key. Its text cannot be taken for a keyspace's ID.
type Key [ed25519.PublicKeySize]byte

func (k Key) String() string { return publicPrefix + keyspace.ID(k).String() }

// ParseKey undoes [Key.String].
func ParseKey(text string) (Key, error) {
	rest, ok := strings.CutPrefix(strings.TrimSpace(text), publicPrefix)
	id, err := keyspace.ParseID(rest)
	// Zeros are a point of small order, for which anybody can sign.
	if !ok || err != nil || id == (keyspace.ID{}) {
		return Key{}, fmt.Errorf("%.72q is not a reader's key: ask the reader for what `loko reader key` prints", text)
	}
	return Key(id), nil
}

// Format returns a credential as one word.
func Format(c keyspace.Credential) string {
	return credentialPrefix + base64.RawURLEncoding.EncodeToString(c.Bytes())
}

// Parse reads what [Format] returns, or the file that holds it.
func Parse(textOrFile string) (keyspace.Credential, error) {
	if strings.HasPrefix(textOrFile, credentialPrefix) {
		return parse(textOrFile)
	}
	c, err := readFile(textOrFile)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%.64q is neither a credential nor a file: give what `loko grant` printed", textOrFile)
	}
	return c, err
}

func parse(text string) (keyspace.Credential, error) {
	rest, ok := strings.CutPrefix(strings.TrimSpace(text), credentialPrefix)
	encoded, err := base64.RawURLEncoding.DecodeString(rest)
	c, parseErr := keyspace.ParseCredential(encoded)
	if !ok || err != nil || parseErr != nil {
		return keyspace.Credential{}, errors.New("this is not a credential, or it was cut short or altered: " +
			"copy again all that `loko grant` printed")
	}
	return c, nil
}

func readFile(path string) (keyspace.Credential, error) {
	text, err := charset.ReadFile(path, charset.SmallFile)
	if err != nil {
		return keyspace.Credential{}, err
	}
	c, err := parse(text)
	if err != nil {
		return c, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}
