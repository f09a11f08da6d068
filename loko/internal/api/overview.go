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

func (h *statusHandler) overview(w http.ResponseWriter, r *http.Request) error {
	query, err := parseQuery(r)
	if err != nil {
		return err
	}
	id, err := h.access.directory()
	if err != nil {
		return err
	}
	status := h.describe(r.Context(), false)
	tree := overview.Tree{Directory: keyspace.Directory{State: h.access.copies.Held(id)}, Self: status.ID}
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
			*id, err = keyspace.ParseID(text)
			if err != nil {
				return q, badRequest(fmt.Errorf("%s: %w", name, err))
			}
		}
	}
	offset, err := number(r, "offset")
	if err != nil {
		return q, err
	}
	q.Offset = int(min(offset, math.MaxInt32))
	q.Search, err = textOf(r, "search")
	return q, err
}
