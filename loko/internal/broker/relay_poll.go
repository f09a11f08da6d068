package broker

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// maxRelayedPerPoll bounds the bytes in a poll's answer, give or take a message.
const maxRelayedPerPoll = 256 << 10

// Offer serves [httpapi.RelayOfferPath].
func (r *Relay) Offer(_ context.Context, request []byte) ([]byte, error) {
	var id httpapi.Session
	offer, err := httpapi.ParseRelayOffer(request[copy(id[:], request):])
	if err != nil {
		return nil, err
	}
	if len(offer) > httpapi.MaxRelayKeys+1 {
		return nil, fmt.Errorf("%w: a signer may offer %d keys", keyspace.ErrTooLarge, httpapi.MaxRelayKeys)
	}
	keys := map[httpapi.RelayKey]bool{}
	for _, key := range offer {
		keys[key] = true
	}
	r.broker.mu.Lock()
	defer r.broker.mu.Unlock()
	s := r.broker.sessions[id]
	if s == nil {
		return nil, errNoSession
	}
	s.relayKeys = keys
	s.relay.seen = time.Now()
	r.announce()
	return nil, nil
}

// Keys serves [httpapi.RelayKeysPath].
func (r *Relay) Keys(context.Context, []byte) ([]byte, error) {
	r.broker.mu.Lock()
	defer r.broker.mu.Unlock()
	all, now := map[httpapi.RelayKey]bool{}, time.Now()
	for _, s := range r.broker.sessions {
		if s.relay.connected(now) {
			maps.Copy(all, s.relayKeys)
		}
	}
	return httpapi.RelayOffer(slices.Collect(maps.Keys(all))).Append(nil), nil
}

// Poll serves [httpapi.RelayPollPath].
func (r *Relay) Poll(ctx context.Context, request []byte) ([]byte, error) {
	// A signer begins another session only once a poll for edits is refused.
	const life = sessionLife + 2*httpapi.MaxPollWait
	s, end, err := r.broker.beginPoll(ctx, request, life, func(s *session) *poller { return &s.relay })
	if err != nil {
		return nil, err
	}
	defer end()
	over := time.After(httpapi.MaxPollWait)
	for {
		messages, news := r.take(s)
		if len(messages) > 0 {
			return messages, nil
		}
		select {
		case <-news:
		case <-over:
			return nil, nil
		case <-ctx.Done():
			return nil, fmt.Errorf("%w: the poll was cut short", overlay.ErrUnavailable)
		}
	}
}

// take returns the messages that are due to a signer, and what to wait for if there are none.
func (r *Relay) take(s *session) (messages []byte, news <-chan struct{}) {
	r.broker.mu.Lock()
	defer r.broker.mu.Unlock()
	var kept []*relayed
	now := time.Now()
	for _, m := range r.waiting {
		if len(messages) < maxRelayedPerPoll && r.preferred(m, now) == s {
			messages = httpapi.AppendSection(messages, m.Marshal())
		} else {
			kept = append(kept, m)
		}
	}
	r.waiting = kept
	return messages, r.news
}

// preferred returns the best of the signers that can answer a message, or nil.
func (r *Relay) preferred(m *relayed, now time.Time) (best *session) {
	for _, s := range r.broker.sessions {
		if s.relay.connected(now) && r.suits(s, m, now) && (best == nil || s.before(best, now)) {
			best = s
		}
	}
	return best
}

// suits keeps a zone's messages from other owners' signers, whatever names they give their keys.
func (r *Relay) suits(s *session, m *relayed, now time.Time) bool {
	if m.notified != "" {
		return s.relayKeys[httpapi.AnyRelay] && r.follows.follows(s, m.notified, now)
	}
	signs := func(zone keyspace.ID) bool { return s.signs(r.broker.copies.Held(zone)) }
	return s.relayKeys[m.Key] && (m.zones == nil || slices.ContainsFunc(m.zones, signs))
}
