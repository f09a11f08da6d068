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

	"github.com/loko-dns/loko/internal/clock"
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
	// A turn is extended every so often while its change is on its way, each time by so much.
	extendEvery = 2 * time.Second
	extendBy    = 10 * time.Second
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
		if conflicts > 0 && time.Since(began) > maxConflictTime { // one large change may take longer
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
		if w.askTurn(ctx, t, httpapi.Turn{Length: min(length, httpapi.MaxTurn)}) != nil {
			return false
		}
		w.line(t.ID).hasTurn.Store(true)
	}
	return true
}

// keepTurns returns a context for submitting proposals. Any turns that they have last
// for as long as their changes make progress, or until stop is called.
func (w *writer) keepTurns(ctx context.Context, proposals []Proposal) (_ context.Context, stop func()) {
	if !w.line(proposals[0].Target.ID).hasTurn.Load() {
		return ctx, func() {}
	}
	keeping, cancel := context.WithCancel(ctx)
	progressed := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		for {
			select {
			case <-progressed:
			case <-keeping.Done():
				return
			}
			for _, p := range proposals {
				_ = w.askTurn(keeping, p.Target, httpapi.Turn{Length: extendBy, Extend: true}) // or else it runs out
			}
			clock.Sleep(keeping, extendEvery)
		}
	})
	watched := httpapi.WatchProgress(ctx, func(httpapi.Progress) {
		select {
		case progressed <- struct{}{}:
		default:
		}
	})
	return watched, func() {
		cancel()
		running.Wait()
	}
}

// useTurns notes that committed changes have ended their turns.
func (w *writer) useTurns(proposals ...Proposal) {
	for _, p := range proposals {
		w.line(p.Target.ID).hasTurn.Store(false)
	}
}

// endTurns gives back the turns that brought no change.
func (w *writer) endTurns(ctx context.Context, targets []Target) {
	for _, t := range targets {
		if w.line(t.ID).hasTurn.Swap(false) {
			_ = w.askTurn(ctx, t, httpapi.Turn{}) // or else it runs out
		}
	}
}

func (w *writer) askTurn(ctx context.Context, t Target, turn httpapi.Turn) error {
	if t.Editor != nil {
		return keyspace.ErrConflict
	}
	turn.Keyspace, turn.Writer, turn.Asked = t.ID, w.id, time.Now()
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
