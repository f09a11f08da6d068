package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
)

// maxEarlierPins bounds the pins that are kept because no proxy could lead from them.
const maxEarlierPins = 8

var (
	errNoLineage = errors.New("cannot get the heads since the one that was seen before")
	// errPinMoved means that another read has pinned a head that this one cannot place.
	errPinMoved = errors.New("the pin has moved")
)

// A pinChecker refuses heads that go against the pins, and pins the others.
type pinChecker struct {
	store pinStore
	conn  *connection
	heads headLog
	warn  func(string)
	// tried has the histories of earlier pins that the proxy has been asked about.
	tried sync.Map
}

// read checks what fetch returns against the pins.
func (c *pinChecker) read(
	ctx context.Context, id keyspace.ID, level keyspace.Level, fetch func(keyspace.Level) (*keyspace.State, error),
) (*keyspace.State, error) {
	// A pin that moves during the read may rightly be ahead of the answer.
	before, err := c.store.pin(id)
	if err != nil {
		return nil, err
	}
	state, err := fetch(level)
	if err != nil {
		return nil, err
	}
	if state.Version() < before.Version && level.Kind != keyspace.Linearizable {
		// An honest proxy may lag at this level, so it gets a second chance.
		if state, err = fetch(keyspace.Level{}); err != nil {
			return nil, fmt.Errorf("the proxy lags behind version %d, which was seen before, and could not catch up: "+
				"%w", before.Version, err)
		}
	}
	if err := c.check(ctx, before, state); err != nil {
		return nil, err
	}
	return state, nil
}

// check refuses a state that goes against a pin, and otherwise pins it.
func (c *pinChecker) check(ctx context.Context, before pin, state *keyspace.State) error {
	switch {
	case state.Version() < before.Version:
		return fmt.Errorf("%w: %s serves version %d of keyspace %s, but version %d was seen before: %s",
			ErrRollback, c.conn.blame(), state.Version(), state.ID(), before.Version, pinAdvice)
	case state.Version() == 0:
		return nil
	}
	return c.pinHead(ctx, before, state.Head())
}

// pinSubmitted pins heads that are acknowledged. If the way to one cannot be had
// just now, the old pin stays, and the next read checks it.
func (c *pinChecker) pinSubmitted(ctx context.Context, changes []*keyspace.Change) error {
	for _, change := range changes {
		before, err := c.store.pin(change.Head().Keyspace)
		if err == nil {
			err = c.pinHead(ctx, before, change.Head())
		}
		if err != nil && !errors.Is(err, errNoLineage) {
			return fmt.Errorf("the change was acknowledged, but its head could not be pinned: %w", err)
		}
	}
	return nil
}

// pinHead makes head the pin, if it descends from the one that was there before.
// If the heads between are gone, it warns, and keeps the old pin beside the new.
func (c *pinChecker) pinHead(ctx context.Context, before pin, head keyspace.Head) error {
	for {
		if head.Version < before.Version {
			return nil
		}
		next, chain, err := c.nextPin(ctx, before, head)
		if err != nil || next.equal(before) {
			return err
		}
		unproven := chain.Compare(before.Version, before.History) == lineage.Unknown
		err = c.store.updatePin(head.Keyspace, func(now pin) (pin, error) {
			switch {
			case now.Version > head.Version: // a later read has been quicker
				return now, nil
			case now.equal(before) || chain.Compare(now.Version, now.History) == lineage.Descends:
				return next, now.checkKey(head)
			}
			before = now
			return now, errPinMoved
		})
		if errors.Is(err, errPinMoved) {
			continue
		}
		if err == nil && unproven {
			c.warn(fmt.Sprintf("%s cannot show that version %d of keyspace %s follows version %d, "+
				"which was seen before: it lacks the heads between, or they are private. "+
				"Both stay pinned; the root is the likeliest to have them",
				c.conn.blame(), head.Version, head.Keyspace, before.Version))
		}
		return err
	}
}

// nextPin checks a head against a pin and the earlier ones that it keeps. It returns
// what is to replace it, and the heads that it went by.
func (c *pinChecker) nextPin(ctx context.Context, before pin, head keyspace.Head) (pin, lineage.Chain, error) {
	if err := before.checkKey(head); err != nil {
		return pin{}, nil, err
	}
	chain := lineage.Chain{{Head: head}}
	if chain.Compare(before.Version, before.History) == lineage.Unknown {
		var err error
		if chain, err = c.heads.lineageOf(ctx, head, before.Version, 0); err != nil {
			return pin{}, nil, fmt.Errorf("%w: %w", errNoLineage, err)
		}
	}
	var unproven []pin
	for _, p := range append(slices.Clone(before.Earlier), before.alone()) {
		if chain.Compare(p.Version, p.History) == lineage.Unknown && c.firstTry(p) && p.Version < before.Version {
			if longer, err := c.heads.lineageOf(ctx, head, p.Version, 0); err == nil && len(longer) > len(chain) {
				chain = longer
			}
		}
		switch chain.Compare(p.Version, p.History) {
		case lineage.Forks:
			return pin{}, nil, c.forkError(p, chain)
		case lineage.Unknown:
			unproven = append(unproven, p)
		}
	}
	next := before.movedTo(head)
	next.Earlier = unproven[max(len(unproven)-maxEarlierPins, 0):]
	return next, chain, nil
}

// firstTry is true once for each pin, so that one which the proxy cannot reach
// costs a client one request and not one for each read.
func (c *pinChecker) firstTry(p pin) bool {
	_, tried := c.tried.LoadOrStore(p.History, true)
	return !tried
}

// forkError names the pin that a chain goes against, and saves the evidence.
func (c *pinChecker) forkError(p pin, chain lineage.Chain) error {
	head := chain[0].Head
	other, _ := chain.HistoryAt(p.Version)
	err := fmt.Errorf("%w: version %d of keyspace %s, from %s, has another history than version %d, "+
		"which was seen before (%.12s there, not %.12s): %s",
		ErrFork, head.Version, head.Keyspace, c.conn.blame(), p.Version, other, p.History, pinAdvice)
	pinned, unreadable := keyspace.ParseHead(p.Head) // a pin of an earlier release has none
	fork, proven := contradiction(pinned, chain)
	if unreadable != nil || !proven {
		return err
	}
	fork.Proxies = [2]string{"this client's pin", c.conn.blame()}
	return &ForkError{Fork: fork, File: c.store.keepEvidence(fork), err: err}
}

// contradiction finds the head in a chain that cannot share a history with
// another, and whose own signature is good.
func contradiction(head keyspace.Head, chain lineage.Chain) (Fork, bool) {
	for _, version := range []uint64{head.Version, head.Version + 1} {
		other, _ := chain.At(version)
		if fork := (Fork{Heads: [2]keyspace.Head{head, other}}); fork.Check() == nil && isSigned(other) {
			return fork, true
		}
	}
	return Fork{}, false
}

// isSigned checks a head that only its hash has vouched for.
func isSigned(head keyspace.Head) bool {
	encoded, _ := head.MarshalBinary() // never fails
	_, err := keyspace.ParseHead(encoded)
	return err == nil
}
