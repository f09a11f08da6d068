package api

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"strconv"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/status/overview"
	"github.com/loko-dns/loko/loko/internal/status/page"
	"github.com/loko-dns/loko/overlay"
)

type handler struct {
	backend  Backend
	log      *slog.Logger
	gatherer *overview.Gatherer

	requests, changeBytes, largeProofs, blockRequests, glances *semaphore.Weighted
}

// A route writes an answer, or returns an error having written nothing.
type route func(http.ResponseWriter, *http.Request) error

type endpoint struct {
	method, path string
	route        route
}

func (h *handler) endpoints() []endpoint {
	return []endpoint{
		{http.MethodGet, httpapi.TreePath, h.tree},
		{http.MethodGet, httpapi.StatusPath, h.status},
		{http.MethodGet, httpapi.ReferralPath, h.referral},
		{http.MethodPost, httpapi.ChangesPath, h.submit},
		{http.MethodPost, httpapi.TransactionsPath, h.transact},
		{http.MethodPost, httpapi.SnapshotRoute, h.snapshot},
		{http.MethodPost, httpapi.KeyspacesPath + "{id}/proof", h.proof},
		{http.MethodPost, httpapi.KeyspacesPath + "{id}/history", h.history},
		{http.MethodPost, httpapi.KeyspacesPath + "{id}/settle", h.settle},
		{http.MethodGet, httpapi.KeyspacesPath + "{id}/heads", h.chain},
		{http.MethodGet, httpapi.KeyspacesPath + "{id}/lineage", h.lineage},
		{http.MethodGet, httpapi.HeadsPath, h.heads},
		{http.MethodGet, httpapi.KeyspacesPath + "{id}/entries/{name...}", h.entry},
		{http.MethodGet, "/v1/records/{name}/{type}", h.records},
		{http.MethodGet, httpapi.LargePath + "list/{rest...}", h.large(blocks.GetList)},
		{http.MethodGet, httpapi.LargePath + "block/{rest...}", h.large(blocks.GetBlock)},
		{http.MethodPost, httpapi.LargePath + "upload/{rest...}", h.large(blocks.PutList)},
		{http.MethodPost, httpapi.LargePath + "store/{rest...}", h.large(blocks.PutBlock)},
		{http.MethodGet, overviewPath, h.overview},
		{http.MethodGet, httpapi.KeyspacesPath + "{id}/browse", h.browse},
		{http.MethodGet, httpapi.KeyspacesPath + "{id}/log", h.changeLog},
		{http.MethodGet, openAPIPath, h.openAPI},
	}
}

// NewHandler returns the API of a proxy.
func NewHandler(backend Backend, log *slog.Logger) http.Handler {
	h := &handler{
		backend:       backend,
		log:           log,
		gatherer:      overview.NewGatherer(backend.Ask),
		glances:       semaphore.NewWeighted(maxGlances),
		requests:      semaphore.NewWeighted(maxRequests),
		changeBytes:   semaphore.NewWeighted(maxChangeBytes),
		largeProofs:   semaphore.NewWeighted(maxLargeProofs),
		blockRequests: semaphore.NewWeighted(maxBlockRequests),
	}
	mux := http.NewServeMux()
	// Probes name a proxy however they like, and must get through a crowd.
	mux.Handle("/readyz", h.serve(only(http.MethodGet, h.ready)))
	for _, r := range h.endpoints() {
		mux.Handle(r.path, h.serve(h.guard(only(r.method, r.route))))
	}
	page.Register(mux)
	mux.Handle("/", h.serve(func(_ http.ResponseWriter, r *http.Request) error {
		return fmt.Errorf("%w: no route %q: try %s", httpapi.ErrNotFound, r.URL.Path, httpapi.StatusPath)
	}))
	return mux
}

func (h *handler) serve(next route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		err := next(w, r)
		if err == nil {
			return
		}
		e := httpapi.NewError(err)
		if e.Code == httpapi.CodeInternal {
			h.log.Error("API request failed", "path", r.URL.Path, "err", err)
		}
		if r.ContentLength != 0 && e.Status != http.StatusConflict {
			// Or net/http would wait for the rest of a body that was refused.
			// A conflict is routine, and found only once the body has been read.
			w.Header().Set("Connection", "close")
			_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(time.Second))
		}
		writeJSON(w, e.Status, httpapi.ErrorBody{Error: e})
	}
}

func (h *handler) guard(next route) route {
	return func(w http.ResponseWriter, r *http.Request) error {
		if err := h.checkSite(r); err != nil {
			return err
		}
		if !h.requests.TryAcquire(1) {
			return fmt.Errorf("%w: try again shortly", overlay.ErrBusy)
		}
		defer h.requests.Release(1)
		return next(w, withCredential(r))
	}
}

func only(method string, next route) route {
	return func(w http.ResponseWriter, r *http.Request) error {
		if r.Method != method && (r.Method != http.MethodHead || method != http.MethodGet) {
			w.Header().Set("Allow", method)
			return fmt.Errorf("%w: use %s", httpapi.ErrMethod, method)
		}
		return next(w, r)
	}
}

func writeJSON[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	text, _ := json.MarshalIndent(body, "", "  ") // every body is of a plain type of ours
	writePaced(w, append(text, '\n'))
}

func (h *handler) ready(w http.ResponseWriter, _ *http.Request) error {
	if err := h.backend.Ready(); err != nil {
		return fmt.Errorf("%w: %s", httpapi.ErrNotReady, err.Error())
	}
	writeJSON(w, http.StatusOK, map[string]bool{"ready": true})
	return nil
}

func (h *handler) directory() (keyspace.ID, error) {
	id := h.backend.Tree()
	if id == (keyspace.ID{}) {
		return id, fmt.Errorf("%w: it has not joined its tree yet", httpapi.ErrNotReady)
	}
	return id, nil
}

func (h *handler) tree(w http.ResponseWriter, _ *http.Request) error {
	id, err := h.directory()
	if err != nil {
		return err
	}
	writeJSON(w, http.StatusOK, httpapi.Tree{Tree: id})
	return nil
}

func (h *handler) status(w http.ResponseWriter, r *http.Request) error {
	var locate bool
	if text := r.URL.Query().Get("locate"); text != "" {
		var err error
		if locate, err = strconv.ParseBool(text); err != nil {
			return fmt.Errorf("%w: locate is %q: use true or false", httpapi.ErrBadRequest, text)
		}
	}
	ctx, cancel := context.WithTimeout(r.Context(), httpapi.ReadTimeout)
	defer cancel()
	writeJSON(w, http.StatusOK, h.backend.Status(ctx, locate))
	return nil
}
