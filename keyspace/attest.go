package keyspace

import (
	"crypto/ed25519"
	"fmt"
)

const attestationContext = "loko attestation\x00"

// Attest signs a message that is not a head. The purpose keeps one kind of message
// from passing for another.
func (k SigningKey) Attest(purpose string, message []byte) []byte {
	return append(k.certificate.appendTo(nil), ed25519.Sign(k.private, attested(k.id, purpose, message))...)
}

// CheckAttestation verifies what [SigningKey.Attest] returned, and that its key
// may sign the version after s.
func (s *State) CheckAttestation(purpose string, message, attestation []byte) error {
	var signer Certificate
	var signature [ed25519.SignatureSize]byte
	d := decoder{rest: attestation}
	signer.decode(&d)
	d.fill(signature[:])
	if err := d.end(); err != nil {
		return err
	}
	if err := signer.verifySigned(s.ID(), purpose, attested(s.ID(), purpose, message), signature); err != nil {
		return err
	}
	return s.checkSigner(&Head{Keyspace: s.ID(), Signer: signer})
}

func attested(id ID, purpose string, message []byte) []byte {
	return fmt.Appendf(nil, "%s%s%d:%s%s", attestationContext, id[:], len(purpose), purpose, message)
}
