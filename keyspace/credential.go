package keyspace

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"time"
)

const (
	credentialContext = "loko read credential\x00"
	credentialFormat  = 1
	credentialSize    = 1 + 32 + 32 + 8 + 32 + 8 + 64 + 64
)

// ErrPrivate means that a read of a private keyspace had no valid credential.
var ErrPrivate = errors.New("the keyspace is private")

// A Credential is an owner's permission for the holder of a key to read a private
// keyspace. It is no secret: only requests signed with that key can use it.
type Credential struct {
	Keyspace ID
	Reader   [ed25519.PublicKeySize]byte
	// Expires is kept to the second.
	Expires time.Time
	Signer  Certificate

	signature [ed25519.SignatureSize]byte
}

// Grant returns a credential, which is valid until it expires or k is retired.
func (k SigningKey) Grant(reader [ed25519.PublicKeySize]byte, expires time.Time) Credential {
	c := Credential{Keyspace: k.id, Reader: reader, Expires: time.Unix(expires.Unix(), 0).UTC(), Signer: k.certificate}
	copy(c.signature[:], ed25519.Sign(k.private, c.message()))
	return c
}

func (c *Credential) appendBody(b []byte) []byte {
	b = append(append(append(b, credentialFormat), c.Keyspace[:]...), c.Reader[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(c.Expires.Unix()))
	return c.Signer.appendTo(b)
}

func (c *Credential) message() []byte { return c.appendBody([]byte(credentialContext)) }

// Bytes returns the encoding that [ParseCredential] reads.
func (c Credential) Bytes() []byte {
	return append(c.appendBody(make([]byte, 0, credentialSize)), c.signature[:]...)
}

// ParseCredential reads a credential, and verifies that the owner signed it.
func ParseCredential(encoded []byte) (Credential, error) {
	if len(encoded) != credentialSize || encoded[0] != credentialFormat {
		return Credential{}, fmt.Errorf("%w: not a credential of format %d", ErrMalformed, credentialFormat)
	}
	var c Credential
	d := decoder{rest: encoded[1:]}
	d.fill(c.Keyspace[:])
	d.fill(c.Reader[:])
	c.Expires = time.Unix(int64(d.uint64()), 0).UTC()
	c.Signer.decode(&d)
	d.fill(c.signature[:])
	if err := c.Signer.verifySigned(c.Keyspace, "credential", c.message(), c.signature); err != nil {
		return Credential{}, err
	}
	return c, nil
}

// Check says why a credential that was parsed is not valid for a state now.
// The error wraps [ErrPrivate].
func (c Credential) Check(s *State, now time.Time) error {
	switch {
	case c.Keyspace != s.ID():
		return fmt.Errorf("%w, and the credential is for another, %s", ErrPrivate, c.Keyspace)
	case !now.Before(c.Expires):
		return fmt.Errorf("%w, and the credential expired at %s: ask the owner for a new one",
			ErrPrivate, c.Expires.Format(time.RFC3339))
	case s.checkSigner(&Head{Keyspace: c.Keyspace, Signer: c.Signer}) != nil:
		return fmt.Errorf(
			"%w, and working key %d, which signed the credential, has been retired: ask the owner for a new one",
			ErrPrivate, c.Signer.Number)
	}
	return nil
}

// Private reports whether the policy has access=private, or is not in the proof.
func (s *State) Private() bool { return s.policyErr != nil || s.policy.Access == AccessPrivate }
