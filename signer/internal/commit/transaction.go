package commit

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/report"
)

// A Part is one keyspace's share in a transaction.
type Part struct {
	Target
	Spans []keyspace.Span
}

// CommitAll makes one change to each keyspace, all or none, unless there is nothing
// to change. One without edits is changed too, for it must not have moved on.
func (c *Committer) CommitAll(
	ctx context.Context, parts []Part, edit func([]*keyspace.State) ([][]keyspace.Edit, error),
) (results []report.Result, err error) {
	if len(parts) > keyspace.MaxTogether {
		return nil, fmt.Errorf("%w: one transaction takes at most %d keyspaces, not %d",
			keyspace.ErrTooLarge, keyspace.MaxTogether, len(parts))
	}
	selections := make([]client.Selection, len(parts))
	targets := make([]Target, len(parts))
	for i, p := range parts {
		selections[i] = client.Selection{Keyspace: p.ID, Spans: slices.Concat(p.Spans, NoteSpans())}
		targets[i] = p.Target
	}
	err = c.writer.retry(ctx, targets, func() error {
		states, err := c.client.ReadAll(ctx, selections...)
		if err != nil {
			return c.explainRefusal(ctx, parts, err)
		}
		edits, err := edit(states)
		if err == nil {
			results, err = c.attemptAll(ctx, parts, states, edits)
		}
		return err
	})
	return results, err
}

// explainRefusal names the keyspace, which the root cannot.
func (c *Committer) explainRefusal(ctx context.Context, parts []Part, err error) error {
	for i := 0; errors.Is(err, keyspace.ErrNotJoint) && i < len(parts); i++ {
		if state, readErr := c.client.Read(ctx, parts[i].ID, Linearizable, keyspace.PolicySpan()); readErr == nil {
			if policy, _ := state.Policy(); policy.Durability == keyspace.DurabilityLocal {
				return fmt.Errorf("%w: %s has durability=local: set durability=root first",
					keyspace.ErrNotJoint, parts[i].Name)
			}
		}
	}
	return err
}

func (c *Committer) attemptAll(
	ctx context.Context, parts []Part, states []*keyspace.State, edits [][]keyspace.Edit,
) ([]report.Result, error) {
	results := make([]report.Result, len(parts))
	proposals := make([]Proposal, len(parts))
	for i, share := range parts {
		p, err := c.propose(share.Target, states[i], Always(edits[i]...))
		if err != nil {
			return nil, err
		}
		proposals[i] = p
		results[i] = report.Result{
			Name: share.Name, Keyspace: share.ID, Version: p.State.Version(), Changed: len(p.Edits) > 0,
		}
	}
	if !slices.ContainsFunc(results, func(r report.Result) bool { return r.Changed }) {
		return results, c.AwaitAfter(ctx) // what a read of several shows is on every edge
	}
	if _, err := c.Submit(ctx, DuplicateConflicts, proposals...); err != nil {
		return nil, err
	}
	for i := range results {
		results[i].Version++
	}
	return results, nil
}
