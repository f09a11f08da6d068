package api

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/loko/internal/status/health"
	"github.com/loko-dns/loko/loko/internal/status/overview"
)

const (
	// These bound the requests that are calling other members at once.
	maxHealthChecks = 8
	maxWaitLookups  = 32
	// maxWaitsWithin is how far back waits may be asked for.
	maxWaitsWithin = time.Hour
)

// A healthHandler says what is wrong with the tree. None of it is signed.
type healthHandler struct {
	access          access
	describe        func(ctx context.Context, locate bool) httpapi.Status
	ask             overview.Ask
	recentWaits     func(ctx context.Context, within time.Duration) []httpapi.Wait
	checks, lookups limiter
}

func (h *healthHandler) health(w http.ResponseWriter, r *http.Request) error {
	if _, err := h.access.directory(); err != nil {
		return err
	}
	queued, cancel := context.WithTimeout(r.Context(), httpapi.HealthTimeout)
	defer cancel()
	var answer httpapi.Health
	err := h.checks.run(queued, func() error {
		answer = health.Gather(r.Context(), h.describe(r.Context(), false), h.ask)
		return nil
	})
	if err == nil {
		writeJSON(w, http.StatusOK, answer)
	}
	return err
}

func (h *healthHandler) waits(w http.ResponseWriter, r *http.Request) error {
	millis, err := number(r, "within_ms")
	if err != nil {
		return err
	}
	if limit := uint64(maxWaitsWithin.Milliseconds()); millis == 0 || millis > limit {
		return fmt.Errorf("%w: give within_ms, from 1 to %d", httpapi.ErrBadRequest, limit)
	}
	var answer httpapi.Waits
	err = h.lookups.run(r.Context(), func() error {
		answer.Waits = h.recentWaits(r.Context(), time.Duration(millis)*time.Millisecond)
		return nil
	})
	if err == nil {
		writeJSON(w, http.StatusOK, answer)
	}
	return err
}
