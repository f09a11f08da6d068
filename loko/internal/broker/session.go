package broker

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

const (
	maxSessions   = 256
	challengeLife = time.Minute
	// sessionLife bounds how long a proxy that has seen a session can pass for its signer.
	sessionLife = time.Hour
	// pollGap is how long a signer counts as connected between polls.
	pollGap = 3 * time.Second
)

var errNoSession = fmt.Errorf("%w: the session has ended: register again", httpapi.ErrBadRequest)

// A session is a signer, and the keys that it has proved.
type session struct {
	began   time.Time
	keys    map[keyspace.ID]*provedKey
	follows map[string]httpapi.Follow // by zone, as it has reported them
	aliases map[string]httpapi.Follow // likewise
	// resolves says that it has a resolver.
	resolves bool
	// It polls for edits and, if it has offered any keys, for relayed messages.
	poller
	relay     poller
	relayKeys map[httpapi.RelayKey]bool
	// roundTrip is how long its first challenge took to come back.
	roundTrip time.Duration
	// missed is when another signer last answered an edit that this one had first.
	missed time.Time
}

// A provedKey is checked again whenever another key signs the keyspace.
type provedKey struct {
	httpapi.KeyProof
	challenge []byte
	checked   keyspace.Certificate
	current   bool
}

// A poller tells from a signer's polls of one kind whether it is there.
type poller struct {
	polls int
	seen  time.Time // when it registered, or a poll was last answered
}

func (p *poller) connected(now time.Time) bool { return p.polls > 0 || now.Sub(p.seen) < pollGap }

// signs reports whether the signer has a key that may sign the version after a state.
func (s *session) signs(state *keyspace.State) bool {
	key := s.keys[state.ID()]
	if key == nil {
		return false
	}
	if signer := state.Head().Signer; key.checked != signer {
		key.checked, key.current = signer, key.Check(state, key.challenge) == nil
	}
	return key.current
}

// Challenge serves [httpapi.ChallengePath]. It keeps nothing, so strangers can fill no table.
func (b *Broker) Challenge(context.Context, []byte) ([]byte, error) {
	return b.challengeAt(time.Now().UnixNano()), nil
}

func (b *Broker) challengeAt(nanoseconds int64) []byte {
	issued := binary.BigEndian.AppendUint64(nil, uint64(nanoseconds))
	mac := hmac.New(sha256.New, b.secret[:])
	mac.Write(issued)
	return mac.Sum(issued)
}

// ageOf returns how long ago a challenge was issued, if it is still good.
func (b *Broker) ageOf(challenge []byte) (time.Duration, error) {
	if issued, err := httpapi.ChallengeTime(challenge); err == nil {
		age := time.Since(issued)
		if hmac.Equal(challenge, b.challengeAt(issued.UnixNano())) && age.Abs() < challengeLife {
			return age, nil
		}
	}
	return 0, fmt.Errorf("%w: the challenge is old, or not this root's: ask for another", httpapi.ErrBadRequest)
}

// Register serves [httpapi.RegisterPath]. Keys that are retired or not admitted are left out.
func (b *Broker) Register(_ context.Context, request []byte) ([]byte, error) {
	r, err := httpapi.ParseRegistration(request)
	if err != nil {
		return nil, err
	}
	roundTrip, err := b.ageOf(r.Challenge)
	if err != nil {
		return nil, err
	}
	keys := map[keyspace.ID]*provedKey{}
	refusal := fmt.Errorf("%w: it proves no key of an admitted keyspace", keyspace.ErrNotAdmitted)
	for _, proof := range r.Proofs {
		if !b.admitted(proof.Keyspace) {
			continue
		}
		state := b.copies.Held(proof.Keyspace)
		if err := proof.Check(state, r.Challenge); err != nil {
			refusal = err
			continue
		}
		keys[proof.Keyspace] = &provedKey{proof, r.Challenge, state.Head().Signer, true}
	}
	if len(keys) == 0 {
		return nil, refusal
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	if r.Session == (httpapi.Session{}) {
		r.Session = b.open(roundTrip)
	}
	s := b.sessions[r.Session]
	if s == nil {
		return nil, errNoSession
	}
	maps.Copy(s.keys, keys)
	s.seen = time.Now()
	b.announce()
	return r.Session[:], nil
}

// open starts a session, in place of those that are over, or else of the one that was seen longest ago.
func (b *Broker) open(roundTrip time.Duration) (id httpapi.Session) {
	now := time.Now()
	maps.DeleteFunc(b.sessions, func(_ httpapi.Session, s *session) bool { return !s.connected(now) })
	if len(b.sessions) >= maxSessions {
		delete(b.sessions, slices.MinFunc(slices.Collect(maps.Keys(b.sessions)), func(x, y httpapi.Session) int {
			return b.sessions[x].seen.Compare(b.sessions[y].seen)
		}))
	}
	_, _ = rand.Read(id[:]) // documented never to fail
	b.sessions[id] = &session{
		began: now, roundTrip: roundTrip, keys: map[keyspace.ID]*provedKey{}, follows: map[string]httpapi.Follow{},
	}
	return id
}
