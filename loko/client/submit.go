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
	if err := ctx.Err(); err != nil || len(changes) == 0 {
		return err
	}
	var doubt error // why an attempt may have taken effect
	for attempt := 1; ; attempt++ {
		err := c.send(ctx, changes)
		switch {
		case err == nil, doubt != nil && errors.Is(err, overlay.ErrApplied):
			return c.pinSubmitted(ctx, changes)
		case doubt != nil && (errors.Is(err, keyspace.ErrConflict) || errors.Is(err, keyspace.ErrRetired)):
			return c.resolve(ctx, changes, err)
		case doubt == nil && mayHaveArrived(err):
			doubt = err
		case doubt == nil && !errors.Is(err, overlay.ErrBusy):
			return err
		}
		if attempt < submitAttempts {
			select {
			case <-time.After(time.Duration(attempt) * submitPause):
				continue
			case <-ctx.Done():
			}
		}
		switch {
		case doubt == nil:
			return err
		case errors.Is(doubt, overlay.ErrUnknown):
			return doubt
		}
		return fmt.Errorf("outcome unknown: %w; read the data to find out, or repeat the update (%w)", doubt, overlay.ErrUnknown)
	}
}

// resolve finds out whether it was an earlier attempt that took a change's
// place. The root itself recognises only the last few changes.
func (c *Client) resolve(ctx context.Context, changes []*keyspace.Change, refusal error) error {
	head := changes[0].Head()                                               // the others share its fate
	heads, _ := c.chain(ctx, head.Keyspace, keyspace.Level{}, head.Version) // without them, the doubt stays
	for _, h := range heads {
		switch {
		case h.History() == head.History(), h.Previous == head.History():
			for _, change := range changes {
				if err := c.Settle(ctx, change.Head().Keyspace); err != nil {
					return fmt.Errorf("the change is committed, but may not be on every proxy yet: %s (%w)", err.Error(), overlay.ErrUnknown)
				}
				c.seen.merge(httpapi.Token{}.Seeing(httpapi.Version(change.Head().Ref())))
			}
			return c.pinSubmitted(ctx, changes)
		case h.Version == head.Version, h.Version == head.Version+1:
			return refusal
		}
	}
	return fmt.Errorf("outcome unknown: the keyspace has moved on, and the log of %s does not show which change became version %d; read the data to find out (%w)",
		c.Proxies()[0], head.Version, overlay.ErrUnknown)
}

func (c *Client) send(ctx context.Context, changes []*keyspace.Change) error {
	if c.local != nil && !c.local.Closed() {
		lent := c.seen.lend(c.causal)
		next, err := c.local.Submit(ctx, lent.Token, changes)
		c.seen.redeem(lent, next)
		return err
	}
	q := call{method: http.MethodPost, path: httpapi.ChangesPath, body: changes[0].Bytes(), writes: true, causal: c.causal, limit: maxJSONBytes}
	for _, change := range changes[1:] {
		q.body = append(q.body, change.Bytes()...)
	}
	if len(changes) > 1 || changes[0].Head().Joint() {
		q.path = httpapi.TransactionsPath // which a proxy that would ignore the conditions lacks
	}
	q.wait = httpapi.ReadTimeout + httpapi.TransferTimeout(int64(len(q.body)))
	body, err := c.do(ctx, q)
	if err != nil && q.path == httpapi.TransactionsPath {
		return c.explainNoRoute(err)
	} else if err != nil {
		return err
	}
	var receipt struct {
		httpapi.Version
		httpapi.Versions
	}
	if json.Unmarshal(body, &receipt) != nil || append(receipt.Versions.Versions, receipt.Version)[0].History != changes[0].Head().History() {
		return c.notAProxy()
	}
	return nil
}

// pinSubmitted pins heads that are acknowledged. If the way to one cannot be had
// just now, the old pin stays, and the next read checks it.
func (c *Client) pinSubmitted(ctx context.Context, changes []*keyspace.Change) error {
	for _, change := range changes {
		before, err := c.pins.load(change.Head().Keyspace)
		if err == nil {
			err = c.pinHead(ctx, before, change.Head())
		}
		if err != nil && !errors.Is(err, errNoLineage) {
			return fmt.Errorf("the change was acknowledged, but its head could not be pinned: %w", err)
		}
	}
	return nil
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
