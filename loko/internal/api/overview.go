package api

import (
	"fmt"
	"math"
	"net/http"
	"slices"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/status/overview"
)

const (
	overviewPath = "/v1/overview"
	// maxSearch leaves room for the longest name, with every byte escaped.
	maxSearch = 1024
)

func (h *handler) overview(w http.ResponseWriter, r *http.Request) error {
	query, err := parseQuery(r)
	if err != nil {
		return err
	}
	id, err := h.directory()
	if err != nil {
		return err
	}
	status := h.backend.Status(r.Context(), false)
	tree := overview.Tree{Directory: keyspace.Directory{State: h.backend.Held(id)}, Self: status.ID}
	for _, m := range status.Members {
		inGroup := slices.ContainsFunc(status.Roots, func(root httpapi.Peer) bool { return root.ID == m.ID })
		tree.Members = append(tree.Members, overview.Proxy{ID: m.ID, Member: m.Member, RootGroup: inGroup})
	}
	writeJSON(w, http.StatusOK, h.gatherer.Look(r.Context(), tree, query))
	return nil
}

func parseQuery(r *http.Request) (q overview.Query, err error) {
	for name, id := range map[string]*keyspace.ID{"keyspace": &q.Keyspace, "proxy": &q.Proxy} {
		if text := r.URL.Query().Get(name); text != "" {
			if *id, err = keyspace.ParseID(text); err != nil {
				return q, badRequest(fmt.Errorf("%s: %w", name, err))
			}
		}
	}
	offset, err := number(r, "offset")
	if err != nil {
		return q, err
	}
	q.Offset = int(min(offset, math.MaxInt32))
	q.Search, err = searchOf(r)
	return q, err
}

func searchOf(r *http.Request) (string, error) {
	search := r.URL.Query().Get("search")
	if len(search) > maxSearch {
		return "", fmt.Errorf("%w: a search may have %d bytes: shorten it", httpapi.ErrBadRequest, maxSearch)
	}
	return search, nil
}
