package broker

import (
	"cmp"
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
	// missLife is how long an edit that another had to answer counts against a signer.
	missLife = time.Minute

	recheckPause = 50 * time.Millisecond
	// A poll's answer has at most so many edits and, unless it is one edit, so many bytes.
	maxPerPoll      = 256
	maxBytesPerPoll = 1 << 20
)

// Poll serves [httpapi.PollPath].
func (b *Broker) Poll(ctx context.Context, request []byte) (edits []byte, _ error) {
	s, end, err := b.beginPoll(ctx, request, sessionLife, func(s *session) *poller { return &s.poller })
	if err != nil {
		return nil, err
	}
	defer end()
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

// beginPoll counts a poll of one kind until end is called, unless the session is older than life.
func (b *Broker) beginPoll(
	ctx context.Context, request []byte, life time.Duration, kind func(*session) *poller,
) (_ *session, end func(), _ error) {
	id, err := httpapi.ParseSession(request)
	if err != nil {
		return nil, nil, err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	s := b.sessions[id]
	if s == nil || time.Since(s.began) > life {
		return nil, nil, errNoSession
	}
	p := kind(s)
	p.polls++
	return s, func() { b.endPoll(ctx, p) }, nil
}

func (b *Broker) endPoll(ctx context.Context, p *poller) {
	b.mu.Lock()
	defer b.mu.Unlock()
	p.polls--
	p.seen = time.Now()
	if ctx.Err() != nil { // the signer has gone
		p.seen = time.Time{}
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

// preferred returns the best of the connected signers of a keyspace, or nil.
func (b *Broker) preferred(id keyspace.ID, now time.Time) (best *session) {
	state := b.copies.Held(id)
	for _, s := range b.sessions {
		if s.connected(now) && s.signs(state) && (best == nil || s.before(best, now)) {
			best = s
		}
	}
	return best
}

// noteMisses marks the signers that were given an edit before the one that answered it.
func (p *parcel) noteMisses(answered *session) {
	for s, offered := range p.offered {
		if offered.Before(p.offered[answered]) {
			s.missed = time.Now()
		}
	}
}

// before puts the signer that is nearer the root first, unless only it has missed an edit of late.
func (s *session) before(other *session, now time.Time) bool {
	if slow := now.Sub(s.missed) < missLife; slow != (now.Sub(other.missed) < missLife) {
		return !slow
	}
	return cmp.Or(cmp.Compare(s.roundTrip, other.roundTrip), s.began.Compare(other.began)) < 0
}
