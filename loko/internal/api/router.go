package api

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/loko/internal/status/overview"
	"github.com/loko-dns/loko/loko/internal/status/page"
)

// A router does what is common to all routes.
type router struct {
	log      *slog.Logger
	covers   func(name string) bool
	requests *semaphore.Weighted
}

// A route writes an answer, or returns an error having written nothing.
type route func(http.ResponseWriter, *http.Request) error

type endpoint struct {
	method, path string
	route        route
}

// handlers are the API's routes, grouped by what they need of the proxy.
type handlers struct {
	status      *statusHandler
	health      *healthHandler
	reads       *readHandler
	history     *historyHandler
	past        *pastHandler
	submissions *submitHandler
	edits       *editHandler
	blobs       *blobHandler
	browser     *browseHandler
}

func newHandlers(p Parts) handlers {
	access := access{tree: p.Tree, copies: p.Copies, outages: newOutages(p.Copies)}
	states := stateReader{access: access, reader: p.Reader}
	largeProofs := newLimiter(maxLargeProofs)
	return handlers{
		status: &statusHandler{
			access: access, describe: p.Status, refer: p.Refer, notReady: p.Ready,
			gatherer: overview.NewGatherer(p.Ask),
		},
		health: &healthHandler{
			access: access, describe: p.Status, ask: p.Ask, recentWaits: p.Waits,
			checks: newLimiter(maxHealthChecks), lookups: newLimiter(maxWaitLookups),
		},
		reads:   &readHandler{states: states, largeProofs: largeProofs},
		history: &historyHandler{states: states, log: p.History, largeProofs: largeProofs},
		past:    &pastHandler{states: states, past: p.Past, answers: newLimiter(maxPastAnswers)},
		submissions: &submitHandler{
			access: access, committer: committer{p.Submitter}, changeBytes: semaphore.NewWeighted(maxChangeBytes),
			progress: &progressHandler{copies: p.Copies},
		},
		edits: &editHandler{
			access: access, callRoot: p.CallRoot,
			editBytes: semaphore.NewWeighted(maxEditBytes), relayBytes: semaphore.NewWeighted(maxRelayBytes),
		},
		blobs: &blobHandler{
			access: access, blocks: p.Blocks, census: p.Keepers, requests: newLimiter(maxBlockRequests),
			measure: p.Usage, measures: newLimiter(1),
		},
		browser: &browseHandler{access: access, past: p.Past, views: newLimiter(maxViews)},
	}
}

func (h handlers) endpoints() []endpoint {
	const keyspacePath = httpapi.KeyspacesPath + "{id}"
	return []endpoint{
		{http.MethodGet, httpapi.TreePath, h.status.tree},
		{http.MethodGet, httpapi.StatusPath, within(httpapi.ReadTimeout, h.status.status)},
		{http.MethodGet, httpapi.ReferralPath, within(maxQueueWait, h.status.referral)},
		{http.MethodGet, httpapi.OverviewPath, h.status.overview},
		{http.MethodGet, httpapi.HealthPath, h.health.health},
		{http.MethodGet, httpapi.WaitsPath, within(httpapi.WaitsTimeout, h.health.waits)},

		{http.MethodPost, httpapi.ChangesPath, binaryOnly(h.submissions.submit)},
		{http.MethodGet, httpapi.ChangesPath + "/{history}", h.submissions.progress.progress},
		{http.MethodPost, httpapi.TransactionsPath, binaryOnly(h.submissions.transact)},
		{http.MethodPost, keyspacePath + "/settle", within(httpapi.TransferTimeout(0), withID(h.submissions.settle))},

		{http.MethodPost, httpapi.EditsPath, binaryOnly(h.edits.edit)},
		{http.MethodPost, httpapi.TurnsPath, within(httpapi.MaxTurnWait, h.edits.forward)},
		{http.MethodPost, httpapi.ChallengePath, h.edits.forward},
		{http.MethodPost, httpapi.RegisterPath, h.edits.forward},
		{http.MethodPost, httpapi.PollPath, h.edits.forward},
		{http.MethodPost, httpapi.VerdictPath, h.edits.forward},
		{http.MethodPost, httpapi.FollowsPath, h.edits.forward},
		{http.MethodPost, httpapi.ResolvingPath, h.edits.forward},
		{http.MethodPost, httpapi.RetransferPath, h.edits.forward},
		{http.MethodPost, httpapi.DurablePath, h.edits.forward},
		{http.MethodPost, httpapi.RelayOfferPath, h.edits.forward},
		{http.MethodPost, httpapi.RelayPollPath, h.edits.forward},
		{http.MethodPost, httpapi.RelayReplyPath, h.edits.relayReply},

		{http.MethodPost, keyspacePath + "/proof", withID(h.reads.proof)},
		{http.MethodPost, httpapi.SnapshotRoute, h.reads.snapshot},
		{http.MethodGet, keyspacePath + "/entries/{name...}", withID(h.reads.entry)},
		{http.MethodGet, "/v1/records/{name}/{type}", h.reads.records},

		{http.MethodPost, keyspacePath + "/history", withID(h.history.history)},
		{http.MethodPost, keyspacePath + "/past", withID(h.past.page)},
		{http.MethodGet, keyspacePath + "/heads", withID(h.history.chain)},
		{http.MethodGet, keyspacePath + "/lineage", withID(h.history.lineage)},
		{http.MethodGet, httpapi.HeadsPath, within(httpapi.ReadTimeout, h.history.heads)},

		{http.MethodGet, httpapi.KeepersPath, within(httpapi.KeepersTimeout, h.blobs.keepers)},
		{http.MethodGet, httpapi.UsagePath + "{id}", withID(h.blobs.usage)},
		{http.MethodGet, httpapi.LargePath + "list/{rest...}", h.blobs.route(blocks.GetList)},
		{http.MethodGet, httpapi.LargePath + "block/{rest...}", h.blobs.route(blocks.GetBlock)},
		{http.MethodPost, httpapi.LargePath + "upload/{rest...}", h.blobs.route(blocks.PutList)},
		{http.MethodPost, httpapi.LargePath + "store/{rest...}", h.blobs.route(blocks.PutBlock)},

		{http.MethodGet, keyspacePath + "/browse", within(httpapi.ReadTimeout, withID(h.browser.browse))},
		{http.MethodGet, keyspacePath + "/log", within(httpapi.ReadTimeout, withID(h.browser.changeLog))},

		{http.MethodGet, openAPIPath, openAPI},
	}
}

// NewHandler returns the API of a proxy.
func NewHandler(p Parts) http.Handler {
	h := &router{log: p.Log, covers: p.Covers, requests: semaphore.NewWeighted(maxRequests)}
	routes := newHandlers(p)
	mux := http.NewServeMux()
	// Probes name a proxy however they like, and must get through a crowd.
	mux.Handle("/readyz", h.serve(only(http.MethodGet, routes.status.ready)))
	for _, r := range routes.endpoints() {
		mux.Handle(r.path, h.serve(h.guard(only(r.method, r.route))))
	}
	page.Register(mux)
	mux.Handle("/", h.serve(func(_ http.ResponseWriter, r *http.Request) error {
		return fmt.Errorf("%w: no route %q: try %s", httpapi.ErrNotFound, r.URL.Path, httpapi.StatusPath)
	}))
	return mux
}

func (h *router) serve(next route) http.HandlerFunc {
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

func (h *router) guard(next route) route {
	return func(w http.ResponseWriter, r *http.Request) error {
		if err := h.checkSite(r); err != nil {
			return err
		}
		if !h.requests.TryAcquire(1) {
			return errBusy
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

// within bounds the time that a route may wait for the proxy.
func within(timeout time.Duration, next route) route {
	return func(w http.ResponseWriter, r *http.Request) error {
		ctx, cancel := context.WithTimeout(r.Context(), timeout)
		defer cancel()
		return next(w, r.WithContext(ctx))
	}
}
