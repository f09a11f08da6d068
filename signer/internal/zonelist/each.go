package zonelist

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

const maxConcurrent = 16

// Each runs a step for several zones at once. It returns the results of those that
// succeed, and an error that names one that failed.
func Each[T any](origins []string, step func(origin string) (T, error)) (map[string]T, error) {
	var mu sync.Mutex
	results := make(map[string]T, len(origins))
	var group errgroup.Group
	group.SetLimit(maxConcurrent)
	for _, origin := range origins {
		group.Go(func() error {
			result, err := step(origin)
			if err != nil {
				return fmt.Errorf("zone %s: %w", origin, err)
			}
			mu.Lock()
			defer mu.Unlock()
			results[origin] = result
			return nil
		})
	}
	return results, group.Wait()
}

// A Loop repeats a task's round.
type Loop struct {
	Pause time.Duration
	// Wake, unless it is nil, cuts a pause short.
	Wake <-chan struct{}
	// Failure is logged for the first failed round in a row.
	Failure string
	Log     *slog.Logger
}

// Run returns when ctx ends.
func (l Loop) Run(ctx context.Context, round func(context.Context) error) {
	for failing := false; ; {
		err := round(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			l.Log.Error(l.Failure, "error", err)
		}
		failing = err != nil
		select {
		case <-time.After(l.Pause):
		case <-l.Wake:
		case <-ctx.Done():
			return
		}
	}
}
