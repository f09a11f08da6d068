package client

import (
	"context"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/httpapi"
)

const progressEvery = 500 * time.Millisecond

// followProgress asks a proxy how far a large change has come, until stop is called.
// It calls alive while the proxy is at work on it. One of an earlier release never says so.
func (e *exchanger) followProgress(ctx context.Context, proxy, path string, alive func()) (stop func()) {
	asking, cancel := context.WithCancel(ctx)
	q := jsonCall(path)
	q.anonymous = true
	var running sync.WaitGroup
	running.Go(func() {
		for clock.Sleep(asking, progressEvery) {
			if p, err := getJSON[httpapi.Progress](asking, e, proxy, q); err == nil {
				alive()
				httpapi.ReportProgress(ctx, p)
			}
		}
	})
	return func() {
		cancel()
		running.Wait()
		httpapi.ReportProgress(ctx, httpapi.Progress{})
	}
}
