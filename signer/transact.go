package signer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/overlay"
)

// draft returns a change that is ready to sign.
func (s *Signer) draft(ctx context.Context, t target, key keyspace.SigningKey, state *keyspace.State, edits []keyspace.Edit) (d keyspace.Draft, err error) {
	d = keyspace.Draft{State: state, Key: key, Edits: edits, Options: keyspace.SignOptions{Time: time.Now(), Admission: t.admission}}
	if d.After, err = s.versionsBefore(t, state); err != nil {
		return d, err
	}
	return d, s.secureBlocks(ctx, key, edits)
}

// submitAll signs drafts as one, and returns their states once they are acknowledged.
func (s *Signer) submitAll(ctx context.Context, drafts ...keyspace.Draft) ([]*keyspace.State, error) {
	changes, states, err := keyspace.SignAll(drafts...)
	if err == nil {
		err = s.client.SubmitAll(ctx, changes...)
	}
	if errors.Is(err, keyspace.ErrPremature) {
		if which := s.awaitAfter(ctx); errors.Is(which, keyspace.ErrPremature) {
			err = which
		}
	}
	return states, err
}

// A part is one keyspace's share in a transaction.
type part struct {
	target
	spans []keyspace.Span
}

// commitAll makes one change to each keyspace, all or none, unless there is nothing
// to change. One without edits is changed too, for it must not have moved on.
func (s *Signer) commitAll(ctx context.Context, parts []part, edit func([]*keyspace.State) ([][]keyspace.Edit, error)) (results []Result, err error) {
	if len(parts) > keyspace.MaxTogether {
		return nil, fmt.Errorf("%w: one transaction takes at most %d keyspaces, not %d", keyspace.ErrTooLarge, keyspace.MaxTogether, len(parts))
	}
	selections, names := make([]client.Selection, len(parts)), make([]string, len(parts))
	for i, p := range parts {
		selections[i], names[i] = client.Selection{Keyspace: p.key.id, Spans: p.spans}, p.name
	}
	// It takes no turns: two that took them in different orders would deadlock.
	err = persist(ctx, strings.Join(names, " and "), func() error {
		states, err := s.client.ReadAll(ctx, selections...)
		if err != nil {
			return s.explainNotJoint(ctx, parts, err)
		}
		edits, err := edit(states)
		if err == nil {
			results, err = s.attemptAll(ctx, parts, states, edits)
		}
		return err
	})
	return results, err
}

// explainNotJoint names the keyspace, which the root cannot.
func (s *Signer) explainNotJoint(ctx context.Context, parts []part, err error) error {
	for i := 0; errors.Is(err, keyspace.ErrNotJoint) && i < len(parts); i++ {
		if state, readErr := s.client.Read(ctx, parts[i].key.id, linearizable, keyspace.PolicySpan()); readErr == nil {
			if policy, _ := state.Policy(); policy.Durability == keyspace.DurabilityLocal {
				return fmt.Errorf("%w: %s has durability=local: set durability=root first", keyspace.ErrNotJoint, parts[i].name)
			}
		}
	}
	return err
}

func (s *Signer) attemptAll(ctx context.Context, parts []part, states []*keyspace.State, edits [][]keyspace.Edit) ([]Result, error) {
	results, drafts := make([]Result, len(parts)), make([]keyspace.Draft, len(parts))
	for i, p := range parts {
		key, err := p.keyAfter(states[i].Head())
		if err != nil {
			return nil, err
		}
		if edits[i], err = effective(states[i].Tree(), edits[i]); err != nil {
			return nil, err
		}
		if drafts[i], err = s.draft(ctx, p.target, key, states[i], edits[i]); err != nil {
			return nil, err
		}
		results[i] = Result{Name: p.name, Keyspace: p.key.id, Version: states[i].Version(), Changed: len(edits[i]) > 0}
	}
	if !slices.ContainsFunc(results, func(r Result) bool { return r.Changed }) {
		return results, s.awaitAfter(ctx) // what a read of several shows is on every edge
	}
	if _, err := s.submitAll(ctx, drafts...); errors.Is(err, overlay.ErrApplied) {
		return nil, keyspace.ErrConflict // a rival signed the very same, and it counts for only one
	} else if err != nil {
		return nil, err
	}
	for i := range results {
		results[i].Version++
	}
	return results, nil
}
