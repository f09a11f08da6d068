package httpapi

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/crypto/cryptobyte"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/keyspace"
)

// Paths of the routes for writers, which any proxy passes on to the root.
const (
	// EditsPath takes an editor's edit, and answers with a signer's verdict.
	EditsPath = "/v1/edits"
	// TurnsPath takes a signed [Turn], and answers when that begins.
	TurnsPath = "/v1/turns"

	// ChallengePath gives a signer a challenge to prove its keys on.
	ChallengePath = "/v1/signer/challenge"
	// RegisterPath takes a [Registration], and answers with a [Session].
	RegisterPath = "/v1/signer/register"
	// PollPath takes a [Session], and answers with a section for each edit that waits.
	PollPath = "/v1/signer/poll"
	// VerdictPath takes a [Session], an edit's hash, and the signed verdict on it.
	VerdictPath = "/v1/signer/verdict"
)

// Limits of those routes.
const (
	// MaxEditWait is how long an edit waits for its verdict, and MaxPollWait a poll for an edit.
	MaxEditWait = 20 * time.Second
	MaxPollWait = 20 * time.Second
	MaxTurn     = 30 * time.Second
	MaxTurnWait = time.Minute
	// MaxProofs is how many keys one registration proves.
	MaxProofs = 256
	// MaxSignerBytes bounds every request but an edit, and MaxPollBytes the answer to a poll.
	MaxSignerBytes = 64 << 10
	MaxPollBytes   = edit.MaxSize + 1<<20
)

// A Request is a POST of bytes that the client does not look into.
type Request struct {
	Path string
	Body []byte
	// Wait is how long the proxy may take to answer.
	Wait time.Duration
}

// ExplainMissingRoute says why a signer's request met no route. It leaves other errors as they are.
func ExplainMissingRoute(err error) error {
	if errors.Is(err, ErrNotFound) {
		return errors.New("its proxy is of an earlier release")
	}
	return err
}

const (
	turnPurpose      = "turn"
	challengePurpose = "signer's challenge"
)

var errShortRequest = fmt.Errorf("%w: the request is cut short", keyspace.ErrMalformed)

// A Turn asks the root to take only one writer's change to a keyspace for a while.
type Turn struct {
	Keyspace keyspace.ID
	Writer   author.Writer
	// Length is zero to give a turn back. It is kept to the millisecond.
	Length time.Duration
	// Extend gives the turn that the writer has a new length, from now. It asks for no other.
	Extend bool
	// Asked keeps a request from being used again.
	Asked time.Time

	attestation []byte
}

// extendBit is set in the length of a request with Extend.
const extendBit = 1 << 31

func (t Turn) marshal() []byte {
	b := cryptobyte.NewBuilder(slices.Concat(t.Keyspace[:], t.Writer[:]))
	length := uint32(t.Length.Milliseconds()) &^ extendBit
	if t.Extend {
		length |= extendBit
	}
	b.AddUint32(length)
	b.AddUint64(uint64(t.Asked.UnixNano()))
	return b.BytesOrPanic() // it has no lengths to overflow
}

// Sign returns the request that [ParseTurn] reads.
func (t Turn) Sign(key keyspace.SigningKey) []byte {
	return append(t.marshal(), key.Attest(turnPurpose, t.marshal())...)
}

// ParseTurn reads a request, which is then for [Turn.Check].
func ParseTurn(body []byte) (t Turn, _ error) {
	var length uint32
	var asked uint64
	s := cryptobyte.String(body)
	if !s.CopyBytes(t.Keyspace[:]) || !s.CopyBytes(t.Writer[:]) || !s.ReadUint32(&length) || !s.ReadUint64(&asked) {
		return Turn{}, errShortRequest
	}
	t.Length = time.Duration(length&^extendBit) * time.Millisecond
	t.Extend = length&extendBit != 0
	t.Asked = time.Unix(0, int64(asked))
	t.attestation = s
	return t, nil
}

// Check verifies that a current working key signed the request.
func (t Turn) Check(s *keyspace.State) error {
	return s.CheckAttestation(turnPurpose, t.marshal(), t.attestation)
}

// ChallengeTime returns when the root issued a challenge, by its own clock.
func ChallengeTime(challenge []byte) (time.Time, error) {
	if len(challenge) < 8 {
		return time.Time{}, fmt.Errorf("%w: the challenge is cut short", keyspace.ErrMalformed)
	}
	return time.Unix(0, int64(binary.BigEndian.Uint64(challenge))), nil
}

// A Session names a signer to the root. The zero Session asks for a new one.
type Session [16]byte

// ParseSession reads a body that is just a session.
func ParseSession(body []byte) (Session, error) {
	if len(body) != len(Session{}) {
		return Session{}, fmt.Errorf("%w: a session has %d bytes", keyspace.ErrMalformed, len(Session{}))
	}
	return Session(body), nil
}

// A Registration adds to a session the keyspaces whose keys a signer proves.
type Registration struct {
	Session   Session
	Challenge []byte
	Proofs    []KeyProof
}

// A KeyProof is a working key's signature on a challenge.
type KeyProof struct {
	Keyspace    keyspace.ID
	Attestation []byte
}

// ProveKey answers a challenge.
func ProveKey(key keyspace.SigningKey, challenge []byte) KeyProof {
	return KeyProof{key.Keyspace(), key.Attest(challengePurpose, challenge)}
}

// Check verifies that the proof's key may sign the version after a state.
func (p KeyProof) Check(s *keyspace.State, challenge []byte) error {
	return s.CheckAttestation(challengePurpose, challenge, p.Attestation)
}

// Marshal returns what [ParseRegistration] reads.
func (r Registration) Marshal() ([]byte, error) {
	b := cryptobyte.NewBuilder(r.Session[:len(r.Session):len(r.Session)])
	b.AddUint8LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes(r.Challenge) })
	for _, p := range r.Proofs {
		b.AddBytes(p.Keyspace[:])
		b.AddUint8LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes(p.Attestation) })
	}
	return b.Bytes()
}

// ParseRegistration reads a request.
func ParseRegistration(body []byte) (r Registration, _ error) {
	s := cryptobyte.String(body)
	if !s.CopyBytes(r.Session[:]) || !s.ReadUint8LengthPrefixed((*cryptobyte.String)(&r.Challenge)) {
		return Registration{}, errShortRequest
	}
	for !s.Empty() {
		var p KeyProof
		if !s.CopyBytes(p.Keyspace[:]) || !s.ReadUint8LengthPrefixed((*cryptobyte.String)(&p.Attestation)) {
			return Registration{}, errShortRequest
		}
		r.Proofs = append(r.Proofs, p)
	}
	if len(r.Proofs) > MaxProofs {
		return Registration{}, fmt.Errorf("%w: prove at most %d keys at a time", keyspace.ErrTooLarge, MaxProofs)
	}
	return r, nil
}
