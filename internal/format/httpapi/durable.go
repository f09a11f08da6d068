package httpapi

import (
	"encoding/binary"
	"slices"
	"time"

	"golang.org/x/crypto/cryptobyte"

	"github.com/loko-dns/loko/keyspace"
)

const (
	// DurablePath takes a signed [DurableQuestion], and answers once the root has that version on its disk.
	DurablePath = "/v1/signer/durable"
	// MaxDurableWait is how long the root waits for the version.
	MaxDurableWait = 10 * time.Second

	durablePurpose = "durable question"
)

// A DurableQuestion asks about a change that has not been acknowledged yet. It is signed,
// since the answer would confirm a guess at a private keyspace.
type DurableQuestion struct {
	Version Version

	attestation []byte
}

func (q DurableQuestion) marshal() []byte {
	return binary.BigEndian.AppendUint64(slices.Concat(q.Version.Keyspace[:], q.Version.History[:]), q.Version.Version)
}

// Sign returns the request that [ParseDurableQuestion] reads.
func (q DurableQuestion) Sign(key keyspace.SigningKey) []byte {
	return append(q.marshal(), key.Attest(durablePurpose, q.marshal())...)
}

// ParseDurableQuestion reads a request, which is then for [DurableQuestion.Check].
func ParseDurableQuestion(body []byte) (q DurableQuestion, _ error) {
	s, v := cryptobyte.String(body), &q.Version
	if !s.CopyBytes(v.Keyspace[:]) || !s.CopyBytes(v.History[:]) || !s.ReadUint64(&v.Version) {
		return DurableQuestion{}, errShortRequest
	}
	q.attestation = s
	return q, nil
}

// Check verifies that a current working key signed the request.
func (q DurableQuestion) Check(s *keyspace.State) error {
	return s.CheckAttestation(durablePurpose, q.marshal(), q.attestation)
}
