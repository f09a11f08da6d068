package loko

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/api"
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
	if err := ctx.Err(); err != nil {
		return err
	}
	var doubt error // why an attempt may have taken effect
	for attempt := 1; ; attempt++ {
		err := c.send(ctx, change)
		switch {
		case err == nil, doubt != nil && errors.Is(err, overlay.ErrApplied):
			return c.pinSubmitted(change.Head())
		case doubt != nil && (errors.Is(err, keyspace.ErrConflict) || errors.Is(err, keyspace.ErrRetired)):
			return c.resolve(ctx, change.Head(), err)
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
func (c *Client) resolve(ctx context.Context, head keyspace.Head, refusal error) error {
	heads, _ := c.chain(ctx, head.Keyspace, keyspace.Level{}, head.Version) // without them, the doubt stays
	for _, h := range heads {
		switch {
		case h.History() == head.History(), h.Previous == head.History():
			if err := c.Settle(ctx, head.Keyspace); err != nil {
				return fmt.Errorf("the change is committed, but may not be on every proxy yet: %s (%w)", err.Error(), overlay.ErrUnknown)
			}
			return c.pinSubmitted(head)
		case h.Version == head.Version, h.Version == head.Version+1:
			return refusal
		}
	}
	return fmt.Errorf("outcome unknown: the keyspace has moved on, and the log of %s does not show which change became version %d; read the data to find out (%w)",
		c.Proxies()[0], head.Version, overlay.ErrUnknown)
}

func (c *Client) send(ctx context.Context, change *keyspace.Change) error {
	body, err := c.do(ctx, call{
		method: http.MethodPost, path: api.ChangesPath, body: change.Bytes(), writes: true,
		wait: api.ReadTimeout + api.TransferTimeout(int64(change.Size())), limit: maxJSONBytes,
	})
	if err != nil {
		return err
	}
	var receipt api.Version
	if json.Unmarshal(body, &receipt) != nil || receipt.History != change.Head().History() {
		return c.notAProxy()
	}
	return nil
}

func (c *Client) pinSubmitted(head keyspace.Head) error {
	if err := c.pins.advance(pin{}, head); err != nil {
		return fmt.Errorf("the change was acknowledged, but its head could not be pinned: %w", err)
	}
	return nil
}

func mayHaveArrived(err error) bool {
	if errors.As(err, new(unsent)) {
		return false
	}
	if refusal, ok := errors.AsType[*api.Error](err); ok {
		return refusal.Uncertain()
	}
	op, ok := errors.AsType[*net.OpError](err)
	return !ok || op.Op != "dial"
}
