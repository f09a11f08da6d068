package commit

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

// How an edit that meets a conflict tries again.
const (
	maxBackoff      = time.Second
	maxConflictTime = 2 * time.Minute
	// A turn is as long as a few of the attempts that failed, since the next may have more to read.
	attemptsPerTurn = 4
	shortestTurn    = 500 * time.Millisecond
)

// A writer is one party among those that compete for keyspaces.
//
// Every change is a compare-and-swap on its whole keyspace, so the writer nearest the
// root would always win. One that loses asks the root for a turn. Until its change
// arrives the root refuses all others, whose writers then ask for turns of their own.
type writer struct {
	id     author.Writer
	client *client.Client
	lines  sync.Map // keyspace.ID to its *line
}

// A line is where one writer's edits of a keyspace wait, as they would only conflict.
type line struct {
	front   chan struct{}
	hasTurn atomic.Bool
}

func newWriter(proxy *client.Client) *writer {
	w := &writer{client: proxy}
	_, _ = rand.Read(w.id[:]) // documented never to fail
	return w
}

func (w *writer) line(id keyspace.ID) *line {
	stored, ok := w.lines.Load(id)
	if !ok {
		stored, _ = w.lines.LoadOrStore(id, &line{front: make(chan struct{}, 1)})
	}
	return stored.(*line)
}

// Retry repeats an attempt to change a keyspace until it meets no conflict.
func (c *Committer) Retry(ctx context.Context, t Target, attempt func() error) error {
	front := c.writer.line(t.ID).front
	select {
	case front <- struct{}{}:
		defer func() { <-front }()
	case <-ctx.Done():
		return ctx.Err()
	}
	return c.writer.retry(ctx, []Target{t}, attempt)
}

func (w *writer) retry(ctx context.Context, targets []Target, attempt func() error) error {
	// Two transactions that asked for turns in different orders would wait for each other.
	slices.SortFunc(targets, func(a, b Target) int { return bytes.Compare(a.ID[:], b.ID[:]) })
	defer w.endTurns(ctx, targets)
	began := time.Now()
	for conflicts := 0; ; conflicts++ {
		attempted := time.Now()
		err := attempt()
		if !errors.Is(err, keyspace.ErrConflict) {
			return err
		}
		if time.Since(began) > maxConflictTime {
			return fmt.Errorf("others kept changing %s for %v, and nothing was applied: try again: %w",
				names(targets), maxConflictTime, err)
		}
		took := time.Since(attempted)
		if w.takeTurns(ctx, targets, shortestTurn+attemptsPerTurn*took) && conflicts < 2 {
			continue
		}
		// Turns do not help under an earlier release's root, or where a host commits.
		if err := Backoff(ctx, took, conflicts); err != nil {
			return fmt.Errorf("others kept changing %s, and nothing was applied: %w", names(targets), err)
		}
	}
}

// Backoff spreads out rivals by the time that an attempt takes, and further after each conflict.
func Backoff(ctx context.Context, took time.Duration, conflicts int) error {
	window := min((took+time.Millisecond)<<min(conflicts, 8), maxBackoff)
	select {
	case <-time.After(mathrand.N(window)):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// takeTurns reports whether the root has given the writer a turn at each keyspace.
func (w *writer) takeTurns(ctx context.Context, targets []Target, length time.Duration) bool {
	for _, t := range targets {
		if w.askTurn(ctx, t, min(length, httpapi.MaxTurn)) != nil {
			return false
		}
		w.line(t.ID).hasTurn.Store(true)
	}
	return true
}

// endTurns gives back the turns that brought no change.
func (w *writer) endTurns(ctx context.Context, targets []Target) {
	for _, t := range targets {
		if w.line(t.ID).hasTurn.Swap(false) {
			_ = w.askTurn(ctx, t, 0) // or else it runs out
		}
	}
}

func (w *writer) askTurn(ctx context.Context, t Target, length time.Duration) error {
	if t.Editor != nil {
		return keyspace.ErrConflict
	}
	turn := httpapi.Turn{Keyspace: t.ID, Writer: w.id, Length: length, Asked: time.Now()}
	_, err := w.client.Post(ctx, httpapi.Request{
		Path: httpapi.TurnsPath, Body: turn.Sign(t.AttestingKey()), Wait: httpapi.MaxTurnWait,
	})
	return err
}

func names(targets []Target) string {
	list := make([]string, len(targets))
	for i, t := range targets {
		list[i] = t.Name
	}
	return strings.Join(list, " and ")
}
