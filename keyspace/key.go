package keyspace

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"sync/atomic"
)

// A Certificate is an identity key's signed statement that a working key may
// sign for its keyspace. A committed change under a higher Number retires all
// lower ones.
type Certificate struct {
	Key       [ed25519.PublicKeySize]byte
	Number    uint64
	Signature [ed25519.SignatureSize]byte
}

func (c *Certificate) message(id ID) []byte {
	m := append([]byte(certificateContext), id[:]...)
	return binary.BigEndian.AppendUint64(append(m, c.Key[:]...), c.Number)
}

func (c *Certificate) verify(id ID) error {
	if !verify(id, c.message(id), c.Signature) {
		return fmt.Errorf("%w: the working key is not certified for keyspace %s", ErrForged, id)
	}
	return nil
}

// verifySigned checks that the working key is certified, and that it signed a
// message. The error calls the message what.
func (c *Certificate) verifySigned(id ID, what string, message []byte, signature [ed25519.SignatureSize]byte) error {
	if err := c.verify(id); err != nil {
		return err
	}
	if !verify(c.Key, message, signature) {
		return fmt.Errorf("%w: the %s's signature is wrong", ErrForged, what)
	}
	return nil
}

func (c *Certificate) appendTo(b []byte) []byte {
	b = binary.BigEndian.AppendUint64(append(b, c.Key[:]...), c.Number)
	return append(b, c.Signature[:]...)
}

func (c *Certificate) decode(d *decoder) {
	d.fill(c.Key[:])
	c.Number = d.uint64()
	d.fill(c.Signature[:])
}

// A SigningKey is a working key with its certificate.
type SigningKey struct {
	id          ID
	private     ed25519.PrivateKey
	certificate Certificate
}

// Certify lets a working key sign for the keyspace of an identity key.
func Certify(identity, working ed25519.PrivateKey, number uint64) SigningKey {
	k := SigningKey{id: publicKey(identity), private: working}
	k.certificate = Certificate{Key: publicKey(working), Number: number}
	copy(k.certificate.Signature[:], ed25519.Sign(identity, k.certificate.message(k.id)))
	return k
}

// NewSigningKey joins a working key to a certificate that was made earlier, so
// that the identity key can stay offline.
func NewSigningKey(id ID, working ed25519.PrivateKey, c Certificate) (SigningKey, error) {
	if len(working) != ed25519.PrivateKeySize || c.Key != publicKey(working) {
		return SigningKey{}, fmt.Errorf("%w: the certificate is for another working key", ErrForged)
	}
	if err := c.verify(id); err != nil {
		return SigningKey{}, err
	}
	return SigningKey{id, working, c}, nil
}

// Keyspace returns the keyspace that the key signs for.
func (k SigningKey) Keyspace() ID { return k.id }

// Certificate returns the key's certificate.
func (k SigningKey) Certificate() Certificate { return k.certificate }

// String keeps the private key out of logs.
func (k SigningKey) String() string {
	return fmt.Sprintf("working key %d of %s", k.certificate.Number, k.id)
}

func publicKey(private ed25519.PrivateKey) [ed25519.PublicKeySize]byte {
	return [ed25519.PublicKeySize]byte(private.Public().(ed25519.PublicKey))
}

// verified remembers digests of good signatures. One certificate is on every
// change, and one head on every read until the next; a hash costs far less than
// checking them again.
var verified [1024]atomic.Pointer[Hash]

func verify(key [ed25519.PublicKeySize]byte, message []byte, signature [ed25519.SignatureSize]byte) bool {
	var small [512]byte
	digest := Hash(sha256.Sum256(append(append(append(small[:0], key[:]...), signature[:]...), message...)))
	slot := &verified[int(binary.BigEndian.Uint16(digest[:]))%len(verified)]
	if known := slot.Load(); known != nil && *known == digest {
		return true
	}
	if !ed25519.Verify(key[:], message, signature[:]) {
		return false
	}
	slot.Store(new(digest))
	return true
}
