package commit

import (
	"context"
	"errors"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// askAfter is how long a change waits for its acknowledgement before the root is asked about it.
// Most need no asking then.
const askAfter = 20 * time.Millisecond

// An Ack is the wait for a committed version to be on every edge.
type Ack struct {
	done chan struct{}
	err  error
}

func await(wait func() error) *Ack {
	a := &Ack{done: make(chan struct{})}
	go func() {
		defer close(a.done)
		a.err = wait()
	}()
	return a
}

// Acknowledged returns an Ack that needs no wait.
func Acknowledged() *Ack {
	a := &Ack{done: make(chan struct{})}
	close(a.done)
	return a
}

// Wait returns once the version is on every edge, or that cannot be told.
func (a *Ack) Wait() error {
	<-a.done
	return a.err
}

// WaitUntil is [Ack.Wait] with a deadline. It reports no error, since the version is committed either way.
func (a *Ack) WaitUntil(deadline time.Time) {
	select {
	case <-a.done:
	case <-time.After(time.Until(deadline)):
	}
}

// Failed reports whether the wait has ended in an error.
func (a *Ack) Failed() bool {
	select {
	case <-a.done:
		return a.err != nil
	default:
		return false
	}
}

// Settle begins a wait for all that is committed to a keyspace.
func (c *Committer) Settle(ctx context.Context, id keyspace.ID) *Ack {
	return await(func() error { return c.client.Settle(ctx, id) })
}

// SubmitDurable is [Committer.Submit] under [DuplicateConflicts], but returns as soon as the
// change is known to be durable at the root. So a dead edge does not hold up the next one.
func (c *Committer) SubmitDurable(ctx context.Context, p Proposal) (*keyspace.State, *Ack, error) {
	changes, states, err := c.sign(ctx, p)
	if err != nil {
		return nil, nil, err
	}
	sent := await(func() error { return c.send(ctx, []Proposal{p}, changes) })
	asking, stop := context.WithCancel(ctx)
	defer stop()
	select {
	case <-c.whenDurable(asking, p.Key, changes[0].Head()):
	case <-sent.done:
		if errors.Is(sent.err, overlay.ErrApplied) {
			return nil, nil, DuplicateConflicts.outcome()
		} else if sent.err != nil {
			return nil, nil, sent.err
		}
	}
	c.writer.useTurns(p)
	return states[0], await(func() error {
		if sent.Wait() != nil { // it is committed all the same
			return c.client.Settle(ctx, p.Target.ID)
		}
		return nil
	}), nil
}

// whenDurable returns a channel that is closed once the root has a head on its disk.
// That never happens under a root of an earlier release.
func (c *Committer) whenDurable(ctx context.Context, key keyspace.SigningKey, head keyspace.Head) <-chan struct{} {
	durable := make(chan struct{})
	go func() {
		for pause := askAfter; ; pause *= 2 {
			if clock.Sleep(ctx, pause); ctx.Err() != nil {
				return
			}
			question := httpapi.DurableQuestion{Version: httpapi.Version(head.Ref())}.Sign(key)
			request := httpapi.Request{Path: httpapi.DurablePath, Body: question, Wait: httpapi.MaxDurableWait}
			if _, err := c.client.Post(ctx, request); err == nil {
				close(durable)
				return
			}
		}
	}()
	return durable
}
