package tsig

import (
	"crypto/hmac"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/miekg/dns"
)

// minMAC is the fewest bytes to which a MAC may be cut (RFC 8945 §5.2.2.1).
const minMAC = 10

var (
	errMalformed = errors.New("malformed TSIG record")
	errTruncated = errors.New("truncated TSIG MAC")
)

// A Keyring holds keys by name. It is a dns.TsigProvider, for the clients and
// servers of miekg/dns.
type Keyring map[string]Key

// Load returns the keys in sources, each of which is a file for [ReadFile] or a
// key for [Parse].
func Load(sources ...string) (Keyring, error) {
	ring := make(Keyring)
	for i, source := range sources {
		keys, err := read(source)
		if err != nil && len(sources) > 1 {
			return nil, fmt.Errorf("TSIG key %d of %d: %w", i+1, len(sources), err)
		} else if err != nil {
			return nil, err
		}
		for _, k := range keys {
			if _, taken := ring[k.Name]; taken {
				return nil, fmt.Errorf("two TSIG keys are named %s: keep one", k.Name)
			}
			ring[k.Name] = k
		}
	}
	return ring, nil
}

func read(source string) ([]Key, error) {
	if _, err := os.Stat(source); err == nil || !strings.Contains(source, ":") {
		return ReadFile(source)
	}
	k, err := Parse(source)
	return []Key{k}, err
}

// Find returns the key with a name, however that is spelled.
func (r Keyring) Find(name string) (Key, bool) {
	name, _ = CanonicalName(name)
	k, ok := r[name]
	return k, ok
}

// Generate returns the MAC of a message. It fails with dns.ErrSecret if the
// record names no key of the ring, or another algorithm than the key's.
func (r Keyring) Generate(message []byte, t *dns.TSIG) ([]byte, error) {
	k, ok := r.Find(t.Hdr.Name)
	if !ok || k.Algorithm != dns.CanonicalName(t.Algorithm) {
		return nil, dns.ErrSecret
	}
	return k.mac(message), nil
}

// Verify checks the MAC of a message, which must be whole. It fails as Generate
// does, or with dns.ErrSig if the MAC is wrong.
func (r Keyring) Verify(message []byte, t *dns.TSIG) error {
	want, err := r.Generate(message, t)
	if err != nil {
		return err
	}
	got, err := hex.DecodeString(t.MAC)
	switch {
	case err != nil || len(got) > len(want) || len(got) < max(minMAC, len(want)/2):
		return errMalformed
	case !hmac.Equal(got, want[:len(got)]):
		return dns.ErrSig
	case len(got) < len(want):
		return errTruncated
	}
	return nil
}
