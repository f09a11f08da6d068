package broker

import (
	"context"
	"fmt"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// Signers that work on one keyspace only conflict, so one is preferred and the others stand by.
const (
	// standby is how long an edit is kept for the preferred signer.
	standby = 250 * time.Millisecond
	// An edit with no verdict goes to another signer after otherSigner, and to the same one
	// after sameSigner, in case the answer to its poll was lost.
	otherSigner = time.Second
	sameSigner  = 3 * time.Second
	// timingLife is how long one slow verdict counts against a signer.
	timingLife = time.Minute

	recheckPause = 50 * time.Millisecond
	// A poll's answer has at most so many edits and, unless it is one edit, so many bytes.
	maxPerPoll      = 256
	maxBytesPerPoll = 1 << 20
)

// Poll serves [httpapi.PollPath].
func (b *Broker) Poll(ctx context.Context, request []byte) (edits []byte, _ error) {
	id, err := httpapi.ParseSession(request)
	if err != nil {
		return nil, err
	}
	s := b.beginPoll(id)
	if s == nil {
		return nil, errNoSession
	}
	defer b.endPoll(ctx, s)
	over := time.After(httpapi.MaxPollWait)
	for {
		edits, news, recheck := b.take(s)
		if len(edits) > 0 {
			return edits, nil
		}
		select {
		case <-news:
		case <-recheck:
		case <-over:
			return nil, nil
		case <-ctx.Done():
			return nil, fmt.Errorf("%w: the poll was cut short", overlay.ErrUnavailable)
		}
	}
}

func (b *Broker) beginPoll(id httpapi.Session) *session {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := b.sessions[id]
	if s == nil || time.Since(s.began) > sessionLife {
		return nil
	}
	s.polls++
	return s
}

func (b *Broker) endPoll(ctx context.Context, s *session) {
	b.mu.Lock()
	defer b.mu.Unlock()
	s.polls--
	s.seen = time.Now()
	if ctx.Err() != nil { // the signer has gone
		s.seen = time.Time{}
	}
}

// take returns the edits that are due to a signer, or else what to wait for.
func (b *Broker) take(s *session) (edits []byte, news <-chan struct{}, recheck <-chan time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	now, taken := time.Now(), 0
	for _, p := range b.waiting {
		if !s.signs(b.copies.Held(p.Keyspace)) {
			continue
		}
		if !b.due(p, s, now) {
			recheck = time.After(recheckPause)
			continue
		}
		if taken == maxPerPoll || taken > 0 && len(edits)+len(p.Bytes()) > maxBytesPerPoll {
			break
		}
		edits = httpapi.AppendSection(edits, p.Bytes())
		taken++
		p.offered[s], p.latest = now, s
	}
	return edits, b.news, recheck
}

func (b *Broker) due(p *parcel, s *session, now time.Time) bool {
	if p.latest == nil {
		return now.Sub(p.arrived) >= standby || b.preferred(p.Keyspace, now) == s
	}
	transfer := p.transferTime()
	abandoned := !p.latest.connected(now) || now.Sub(p.offered[p.latest]) >= otherSigner+transfer
	return abandoned && now.Sub(p.offered[s]) >= sameSigner+transfer
}

// preferred returns the quickest of the connected signers of a keyspace, or nil.
func (b *Broker) preferred(id keyspace.ID, now time.Time) (best *session) {
	state := b.copies.Held(id)
	for _, s := range b.sessions {
		if s.connected(now) && s.signs(state) && (best == nil || s.before(best, now)) {
			best = s
		}
	}
	return best
}

// timeSigners notes how long a verdict took. The signers that gave none count as slower than the one that did.
func (p *parcel) timeSigners(answered *session) {
	now := time.Now()
	for s, offered := range p.offered {
		s.took, s.timed = now.Sub(offered), now
		if s != answered {
			s.took = otherSigner + now.Sub(p.arrived)
		}
	}
}

// before puts a signer that has not been timed of late first, so that it is tried.
func (s *session) before(other *session, now time.Time) bool {
	if mine, theirs := s.delay(now), other.delay(now); mine != theirs {
		return mine < theirs
	}
	return s.began.Before(other.began)
}

func (s *session) delay(now time.Time) time.Duration {
	if now.Sub(s.timed) > timingLife {
		return 0
	}
	return s.took
}
