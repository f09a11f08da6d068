package keyspace

import (
	"crypto/ed25519"
	"fmt"
)

const (
	attestationContext = "loko attestation\x00"
	attestationSize    = ed25519.PublicKeySize + 8 + 2*ed25519.SignatureSize
)

// Attest signs a message that is not a head. The purpose keeps one kind of message
// from passing for another.
func (k SigningKey) Attest(purpose string, message []byte) []byte {
	return append(k.certificate.appendTo(nil), ed25519.Sign(k.private, attested(k.id, purpose, message))...)
}

// CheckAttestation verifies what [SigningKey.Attest] returned, and that its key
// may sign the version after s.
func (s *State) CheckAttestation(purpose string, message, attestation []byte) error {
	if len(attestation) != attestationSize {
		return fmt.Errorf("%w: the %s's signature has %d bytes, not %d",
			ErrMalformed, purpose, len(attestation), attestationSize)
	}
	var signer Certificate
	var signature [ed25519.SignatureSize]byte
	d := decoder{rest: attestation}
	signer.decode(&d)
	d.fill(signature[:])
	if err := signer.verifySigned(s.ID(), purpose, attested(s.ID(), purpose, message), signature); err != nil {
		return err
	}
	return s.checkSigner(&Head{Keyspace: s.ID(), Signer: signer})
}

func attested(id ID, purpose string, message []byte) []byte {
	return fmt.Appendf(nil, "%s%s%d:%s%s", attestationContext, id[:], len(purpose), purpose, message)
}
