package api

import (
	"context"
	"net/http"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
)

// maxQueueWait is the longest wait that a referral measures.
const maxQueueWait = time.Second

// A Referrer is a [Backend] that can describe its load and its fellow members.
type Referrer interface {
	// Refer waits its turn among the clients' requests until ctx ends.
	Refer(ctx context.Context) httpapi.Referral
}

func (h *handler) referral(w http.ResponseWriter, r *http.Request) error {
	if _, err := h.directory(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), maxQueueWait)
	defer cancel()
	if referrer, ok := h.backend.(Referrer); ok {
		writeJSON(w, http.StatusOK, referrer.Refer(ctx))
	} else {
		writeJSON(w, http.StatusOK, h.backend.Status(ctx, false).Referral())
	}
	return nil
}
