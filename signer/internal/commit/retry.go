package commit

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// How an edit that meets a conflict tries again.
const (
	maxBackoff      = time.Second
	maxConflictTime = 2 * time.Minute
)

// Retry repeats an attempt to change a keyspace until it meets no conflict.
func (c *Committer) Retry(ctx context.Context, t Target, attempt func() error) error {
	// Edits by one signer take turns, as they would only conflict.
	stored, _ := c.turns.LoadOrStore(t.ID, make(chan struct{}, 1))
	turn := stored.(chan struct{})
	select {
	case turn <- struct{}{}:
		defer func() { <-turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	return retryOnConflict(ctx, t.Name, attempt)
}

// retryOnConflict repeats an attempt until it meets no conflict.
func retryOnConflict(ctx context.Context, name string, attempt func() error) error {
	began := time.Now()
	for conflicts := 0; ; conflicts++ {
		attempted := time.Now()
		err := attempt()
		if !errors.Is(err, keyspace.ErrConflict) {
			return err
		}
		if time.Since(began) > maxConflictTime {
			return fmt.Errorf("others kept changing %s for %v, and nothing was applied: try again: %w",
				name, maxConflictTime, err)
		}
		// Rivals must spread out by the time that an attempt takes.
		window := min((time.Since(attempted)+time.Millisecond)<<min(conflicts, 8), maxBackoff)
		select {
		case <-time.After(rand.N(window)):
		case <-ctx.Done():
			return fmt.Errorf("others kept changing %s, and nothing was applied: %w", name, ctx.Err())
		}
	}
}
