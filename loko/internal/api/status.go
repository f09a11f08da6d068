package api

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/loko/internal/status/overview"
)

// maxQueueWait is the longest wait that a referral measures.
const maxQueueWait = time.Second

// A statusHandler serves what a proxy says of itself and its tree. None of it is signed.
type statusHandler struct {
	access   access
	describe func(ctx context.Context, locate bool) httpapi.Status
	refer    func(context.Context) httpapi.Referral
	notReady func() error
	gatherer *overview.Gatherer
}

func (h *statusHandler) ready(w http.ResponseWriter, _ *http.Request) error {
	if err := h.notReady(); err != nil {
		return fmt.Errorf("%w: %s", httpapi.ErrNotReady, err.Error())
	}
	writeJSON(w, http.StatusOK, map[string]bool{"ready": true})
	return nil
}

func (h *statusHandler) tree(w http.ResponseWriter, _ *http.Request) error {
	id, err := h.access.directory()
	if err != nil {
		return err
	}
	writeJSON(w, http.StatusOK, httpapi.Tree{Tree: id})
	return nil
}

func (h *statusHandler) status(w http.ResponseWriter, r *http.Request) error {
	text := cmp.Or(r.URL.Query().Get("locate"), "false")
	locate, err := strconv.ParseBool(text)
	if err != nil {
		return fmt.Errorf("%w: locate is %q: use true or false", httpapi.ErrBadRequest, text)
	}
	writeJSON(w, http.StatusOK, h.describe(r.Context(), locate))
	return nil
}

func (h *statusHandler) referral(w http.ResponseWriter, r *http.Request) error {
	if _, err := h.access.directory(); err != nil {
		return err
	}
	writeJSON(w, http.StatusOK, h.refer(r.Context()))
	return nil
}
