package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

const (
	submitAttempts = 3
	submitPause    = 200 * time.Millisecond
	// attemptsOutOfTurn lasts for some ten seconds of another writer's turn.
	attemptsOutOfTurn = 10
)

// Submit returns once a change is acknowledged, and pins its head.
//
// The error wraps [keyspace.ErrConflict] if another change came first, and
// [overlay.ErrApplied] if this one was committed before the call. It wraps
// [overlay.ErrUnknown] if, after retries, the change may or may not take effect.
func (c *Client) Submit(ctx context.Context, change *keyspace.Change) error {
	return c.SubmitAll(ctx, change)
}

// SubmitAll is [Client.Submit] for the changes of [keyspace.SignAll]: all take
// effect, or none.
func (c *Client) SubmitAll(ctx context.Context, changes ...*keyspace.Change) error {
	err := c.submitter.submit(ctx, changes)
	if err == nil {
		c.conn.explainSlowWrite(ctx)
	}
	return err
}

// Settle returns once every change committed to a keyspace so far is on all
// subscribed proxies, as an acknowledged one is.
func (c *Client) Settle(ctx context.Context, id keyspace.ID) error {
	return c.submitter.settle(ctx, id)
}

// A submitter sends changes, and finds out what became of them.
type submitter struct {
	conn        *connection
	credentials *credentials
	heads       headLog
	pins        *pinChecker
	causal      bool
	local       *httpapi.InProcess // nil unless the proxy is in this process
}

func (s *submitter) submit(ctx context.Context, changes []*keyspace.Change) error {
	if err := ctx.Err(); err != nil || len(changes) == 0 {
		return err
	}
	var uncertain error // why an attempt may have taken effect
	attempts := submitAttempts
	for attempt := 1; ; attempt++ {
		err := s.send(ctx, changes)
		switch {
		case err == nil, uncertain != nil && errors.Is(err, overlay.ErrApplied):
			return s.pins.pinSubmitted(ctx, changes)
		case uncertain != nil && (errors.Is(err, keyspace.ErrConflict) || errors.Is(err, keyspace.ErrRetired)):
			if err := s.resolve(ctx, changes, err); !errors.Is(err, errOutOfTurn) {
				return err
			}
			attempts = attemptsOutOfTurn
		case uncertain == nil && mayHaveArrived(err):
			uncertain = err
		case uncertain == nil && !errors.Is(err, overlay.ErrBusy):
			return err
		}
		if attempt < attempts {
			select {
			case <-time.After(time.Duration(attempt) * submitPause):
				continue
			case <-ctx.Done():
			}
		}
		switch {
		case uncertain == nil:
			return err
		case errors.Is(uncertain, overlay.ErrUnknown):
			return uncertain
		case errors.Is(ctx.Err(), context.Canceled): // which is no fault of the proxy's
			uncertain = fmt.Errorf("if all of the change had arrived, it may take effect: %w", ctx.Err())
		}
		return fmt.Errorf("outcome unknown: %w; read the data to find out, or repeat the update (%w)",
			uncertain, overlay.ErrUnknown)
	}
}

// errOutOfTurn means that no change has taken a refused one's place. It met another
// writer's turn, and an earlier attempt could still arrive.
var errOutOfTurn = errors.New("the change's version is still free")

// resolve finds out whether it was an earlier attempt that took a change's
// place. The root itself recognises only the last few changes.
func (s *submitter) resolve(ctx context.Context, changes []*keyspace.Change, refusal error) error {
	head := changes[0].Head()                                                     // the others share its fate
	heads, _ := s.heads.chain(ctx, head.Keyspace, keyspace.Level{}, head.Version) // without them, it stays unknown
	for _, h := range heads {
		switch {
		case h.History() == head.History(), h.Previous == head.History():
			for _, change := range changes {
				if err := s.settle(ctx, change.Head().Keyspace); err != nil {
					return fmt.Errorf("the change is committed, but may not be on every proxy yet: %s (%w)",
						err.Error(), overlay.ErrUnknown)
				}
				s.conn.token.merge(httpapi.Token{}.Seeing(httpapi.Version(change.Head().Ref())))
			}
			return s.pins.pinSubmitted(ctx, changes)
		case h.Version == head.Version, h.Version == head.Version+1:
			return refusal
		case h.History() == head.Previous:
			return errOutOfTurn
		}
	}
	return fmt.Errorf("outcome unknown: the keyspace has moved on, "+
		"and the log of %s does not show which change became version %d; read the data to find out (%w)",
		s.conn.proxies()[0], head.Version, overlay.ErrUnknown)
}

func (s *submitter) send(ctx context.Context, changes []*keyspace.Change) error {
	if s.local != nil && !s.local.Closed() {
		defer s.conn.slow.note(time.Now())
		return s.conn.token.carry(s.causal, func(sent httpapi.Token) (httpapi.Token, error) {
			return s.local.Submit(ctx, sent, changes)
		})
	}
	q := call{
		method: http.MethodPost, path: httpapi.ChangesPath, body: changes[0].Bytes(),
		writes: true, causal: s.causal, limit: maxJSONBytes,
	}
	for _, change := range changes[1:] {
		q.body = append(q.body, change.Bytes()...)
	}
	if len(changes) > 1 || changes[0].Head().Joint() {
		q.path = httpapi.TransactionsPath // which a proxy that would ignore the conditions lacks
	}
	q.wait = httpapi.ReadTimeout + httpapi.TransferTimeout(int64(len(q.body)))
	if len(q.body) >= httpapi.LargeChange {
		q.progress = httpapi.ProgressPath(changes[0].Head().History())
	}
	body, err := s.conn.do(ctx, q)
	if err != nil && q.path == httpapi.TransactionsPath {
		return s.conn.explainNoRoute(err)
	} else if err != nil {
		return err
	}
	if first, ok := parseReceipt(q.path, body); !ok || first.History != changes[0].Head().History() {
		return s.conn.notAProxy()
	}
	return nil
}

// parseReceipt returns the version of the first change that an answer acknowledges.
func parseReceipt(path string, body []byte) (first httpapi.Version, ok bool) {
	if path == httpapi.ChangesPath {
		err := json.Unmarshal(body, &first)
		return first, err == nil
	}
	var all httpapi.Versions
	if json.Unmarshal(body, &all) != nil || len(all.Versions) == 0 {
		return first, false
	}
	return all.Versions[0], true
}

func (s *submitter) settle(ctx context.Context, id keyspace.ID) error {
	_, err := s.credentials.doFor(ctx, id, call{
		method: http.MethodPost, path: httpapi.SettlePath(id), wait: httpapi.TransferTimeout(0), limit: maxJSONBytes,
	})
	return err
}

func mayHaveArrived(err error) bool {
	if errors.As(err, new(unsent)) {
		return false
	}
	if refusal, ok := errors.AsType[*httpapi.Error](err); ok {
		return refusal.Uncertain()
	}
	op, ok := errors.AsType[*net.OpError](err)
	return !ok || op.Op != "dial"
}
