package engine

import (
	"context"
	"time"
)

// Backlog joins the clients' queue, and returns how long it took to reach the
// front, or else for ctx to end.
func (e *Engine) Backlog(ctx context.Context) time.Duration {
	began, front := time.Now(), make(chan struct{})
	queue := e.fromClients
	for {
		select {
		case queue <- func() { close(front) }:
			queue = nil
			continue
		case <-front:
		case <-ctx.Done():
		case <-e.life.Done():
		}
		return time.Since(began)
	}
}
