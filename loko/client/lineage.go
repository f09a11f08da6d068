package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/internal/format/httpapi"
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

// fetchLineage returns a keyspace's heads from the proxy's own copy back to a
// version, if the proxy's reach so far, and in any case up to so many. They are
// not held to the pins.
func (c *Client) fetchLineage(ctx context.Context, id keyspace.ID, from, atLeast uint64) (lineage.Chain, error) {
	q := headsCall(httpapi.LineagePath(id, keyspace.Level{Kind: keyspace.Local}, from, atLeast))
	q.check = checkWithheld
	body, err := c.doFor(ctx, id, q)
	if err != nil && !errors.Is(err, errWithheld) {
		return nil, err
	}
	chain, err := lineage.Read(bytes.NewReader(body), id)
	if err != nil {
		return nil, c.unverified(id, err)
	}
	return chain, nil
}

// lineageOf is fetchLineage from a head on. It makes do with the log of a proxy
// that keeps no other heads.
func (c *Client) lineageOf(ctx context.Context, head keyspace.Head, from, atLeast uint64) (lineage.Chain, error) {
	chain, err := c.fetchLineage(ctx, head.Keyspace, from, atLeast)
	if lacksRoute(err) {
		var heads []keyspace.Head
		heads, err = c.chain(ctx, head.Keyspace, keyspace.Level{Kind: keyspace.Local}, from)
		for _, h := range heads {
			chain = append(chain, lineage.Link{Head: h})
		}
	}
	return chain.From(head), err
}

// lacksRoute reports whether the proxy is of a release from before a request.
func lacksRoute(err error) bool {
	refusal, ok := errors.AsType[*httpapi.Error](err)
	return ok && refusal.Code == "not_found"
}

// pinHead makes head the pin, if it descends from the one that was there before.
// If the heads between are gone, it warns, and keeps the old pin beside the new.
func (c *Client) pinHead(ctx context.Context, before pin, head keyspace.Head) error {
	for {
		if head.Version < before.Version {
			return nil
		}
		next, chain, err := c.nextPin(ctx, before, head)
		if err != nil || next.equal(before) {
			return err
		}
		unproven := chain.Compare(before.Version, before.History) == lineage.Unknown
		err = c.pins.store.updatePin(head.Keyspace, func(now pin) (pin, error) {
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
			c.warn(fmt.Sprintf("%s cannot show that version %d of keyspace %s follows version %d, which was seen before: "+
				"it lacks the heads between, or they are private. Both stay pinned; the root is the likeliest to have them", c.suspect(), head.Version, head.Keyspace, before.Version))
		}
		return err
	}
}

// nextPin holds a head to a pin and to the earlier ones that it keeps. It returns
// what is to replace it, and the heads that it went by.
func (c *Client) nextPin(ctx context.Context, before pin, head keyspace.Head) (pin, lineage.Chain, error) {
	if err := before.checkKey(head); err != nil {
		return pin{}, nil, err
	}
	chain := lineage.Chain{{Head: head}}
	if chain.Compare(before.Version, before.History) == lineage.Unknown {
		var err error
		if chain, err = c.lineageOf(ctx, head, before.Version, 0); err != nil {
			return pin{}, nil, fmt.Errorf("%w: %w", errNoLineage, err)
		}
	}
	var unproven []pin
	for _, p := range append(slices.Clone(before.Earlier), before.alone()) {
		if chain.Compare(p.Version, p.History) == lineage.Unknown && c.firstTry(p) && p.Version < before.Version {
			if longer, err := c.lineageOf(ctx, head, p.Version, 0); err == nil && len(longer) > len(chain) {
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
func (c *Client) firstTry(p pin) bool {
	_, tried := c.triedPins.LoadOrStore(p.History, true)
	return !tried
}

// forkError names the pin that a chain goes against, and saves the evidence.
func (c *Client) forkError(p pin, chain lineage.Chain) error {
	head := chain[0].Head
	other, _ := chain.HistoryAt(p.Version)
	err := fmt.Errorf("%w: version %d of keyspace %s, from %s, has another history than version %d, which was seen before "+
		"(%.12s there, not %.12s): %s", ErrFork, head.Version, head.Keyspace, c.suspect(), p.Version, other, p.History, pinAdvice)
	pinned, unreadable := keyspace.ParseHead(p.Head) // a pin of an earlier release has none
	fork, proven := contradiction(pinned, chain)
	if unreadable != nil || !proven {
		return err
	}
	fork.Proxies = [2]string{"this client's pin", c.suspect()}
	return &ForkError{Fork: fork, File: c.pins.store.keepEvidence(fork), err: err}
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
