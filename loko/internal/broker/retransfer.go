package broker

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"time"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

const maxRetransfers = 256

// A retransferKey is the same each time that a request is sent.
type retransferKey struct{ zone, challenge string }

// A retransfer goes to every signer of its zone, since each has a copy of its own to replace.
type retransfer struct {
	httpapi.RetransferOrder
	asked    time.Time // last
	attended time.Time // when it came, or a signer was last there for it
	results  map[*session]httpapi.RetransferResult
}

// Retransfer serves [httpapi.RetransferPath].
func (f *Follows) Retransfer(ctx context.Context, request []byte) ([]byte, error) {
	var signed httpapi.RetransferRequest
	if err := json.Unmarshal(request, &signed); err != nil {
		return nil, fmt.Errorf("%w: the request is not JSON of the right form", keyspace.ErrMalformed)
	}
	id, bound := view.Bound(f.directory(), signed.Zone)
	if !bound {
		return nil, fmt.Errorf("%w: the tree has no such zone", keyspace.ErrNotAdmitted)
	}
	if err := signed.Check(f.broker.copies.Held(id)); err != nil {
		return nil, err
	}
	r, err := f.order(signed)
	if err != nil {
		return nil, err
	}
	for began := time.Now(); ; {
		result, err := f.outcome(r)
		if err != nil {
			return nil, err
		}
		if !result.Pending || time.Since(began) >= httpapi.MaxRetransferWait {
			return json.Marshal(result)
		}
		select {
		case <-time.After(recheckPause):
		case <-ctx.Done():
			return nil, fmt.Errorf("%w: the request was cut short", overlay.ErrUnavailable)
		}
	}
}

// order returns the retransfer of a request, which is new unless that has come before.
func (f *Follows) order(signed httpapi.RetransferRequest) (*retransfer, error) {
	f.broker.mu.Lock()
	defer f.broker.mu.Unlock()
	f.expire()
	key, now := retransferKey{signed.Zone, string(signed.Challenge)}, time.Now()
	if r := f.retransfers[key]; r != nil {
		r.asked = now
		return r, nil
	}
	if _, err := f.broker.ageOf(signed.Challenge); err != nil {
		return nil, err
	}
	if len(f.retransfers) == maxRetransfers {
		return nil, fmt.Errorf("%w: too many zones are being transferred again: wait a minute", overlay.ErrBusy)
	}
	f.lastID++
	f.retransfers[key] = &retransfer{
		RetransferOrder: httpapi.RetransferOrder{ID: f.lastID, Zone: signed.Zone},
		asked:           now, attended: now, results: map[*session]httpapi.RetransferResult{},
	}
	return f.retransfers[key], nil
}

// expire drops a retransfer only once its challenge is too old to order another.
func (f *Follows) expire() {
	maps.DeleteFunc(f.retransfers, func(_ retransferKey, r *retransfer) bool {
		return time.Since(r.asked) > challengeLife
	})
}

// outcome is any signer's success, or else a failure once every signer has answered.
func (f *Follows) outcome(r *retransfer) (httpapi.RetransferResult, error) {
	f.broker.mu.Lock()
	defer f.broker.mu.Unlock()
	pending := httpapi.RetransferResult{ID: r.ID, Pending: true}
	outcome := pending
	for _, result := range r.results {
		if outcome.Pending || result.Error == "" && !outcome.Changed {
			outcome = result
		}
	}
	if !outcome.Pending && outcome.Error == "" {
		return outcome, nil
	}
	now := time.Now()
	for _, s := range f.broker.sessions {
		if f.owes(s, r, now) {
			r.attended = now
			return pending, nil
		}
	}
	if outcome.Pending && now.Sub(r.attended) > signerWait {
		r.results = nil // so that no signer that comes later acts on it
		return outcome, fmt.Errorf("%w that follows %s is connected: "+
			"run `loko signer --follow`, or `loko serve --signer-follow`, of this release", edit.ErrNoSigner, r.Zone)
	}
	return outcome, nil
}

func (f *Follows) owes(s *session, r *retransfer, now time.Time) bool {
	_, answered := r.results[s]
	return r.results != nil && !answered && f.follows(s, r.Zone, now)
}

// exchange takes a signer's results, and returns the orders that it has yet to answer.
func (f *Follows) exchange(s *session, results []httpapi.RetransferResult) []httpapi.RetransferOrder {
	f.expire()
	orders := []httpapi.RetransferOrder{}
	now := time.Now()
	for _, r := range f.retransfers {
		for _, result := range results {
			if result.ID == r.ID && f.owes(s, r, now) {
				r.results[s] = result
			}
		}
		if f.owes(s, r, now) {
			orders = append(orders, r.RetransferOrder)
		}
	}
	return orders
}
