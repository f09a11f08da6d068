package api

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

func (h *readHandler) snapshot(w http.ResponseWriter, r *http.Request) error {
	token, err := httpapi.ParseToken(r.Header.Get(httpapi.TokenHeader))
	if err != nil {
		return err
	}
	ids, spans, err := readSnapshotRequest(w, r)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), httpapi.ReadTimeout)
	defer cancel()
	states, err := h.states.readAll(ctx, ids)
	if err != nil {
		return err
	}
	large := false
	for i, state := range states {
		token = token.Seeing(httpapi.VersionOf(state))
		large = large || isLarge(state.Tree(), spans[i])
	}
	return h.largeProofs.runIfLarge(ctx, large, func() error {
		var body []byte
		for i, state := range states {
			proof, err := state.Prove(spans[i]...)
			if err != nil {
				return err
			}
			body = httpapi.AppendSection(body, proof)
		}
		w.Header().Set(httpapi.TokenHeader, token.String())
		writeBinary(w, body)
		return nil
	})
}

func readSnapshotRequest(w http.ResponseWriter, r *http.Request) (
	ids []keyspace.ID, spans [][]keyspace.Span, err error,
) {
	for name := range strings.SplitSeq(r.URL.Query().Get("keyspaces"), ",") {
		id, err := keyspace.ParseID(name)
		switch {
		case err != nil:
			return nil, nil, badRequest(fmt.Errorf("keyspaces must list IDs, with commas: %w", err))
		case slices.Contains(ids, id):
			return nil, nil, fmt.Errorf("%w: keyspace %s is named twice: give all its spans at once",
				httpapi.ErrBadRequest, id)
		case len(ids) == overlay.MaxParts:
			return nil, nil, fmt.Errorf("%w: one read takes at most %d keyspaces",
				keyspace.ErrTooLarge, overlay.MaxParts)
		}
		ids = append(ids, id)
	}
	body, err := readBody(w, r, httpapi.MaxSpanBytes, errSpansTooLarge)
	if err != nil {
		return nil, nil, err
	}
	sections, ok := httpapi.SplitSections(body, len(ids))
	if !ok {
		return nil, nil, fmt.Errorf("%w: the body must have one section of spans for each keyspace",
			httpapi.ErrBadRequest)
	}
	spans = make([][]keyspace.Span, len(ids))
	for i := 0; err == nil && i < len(ids); i++ {
		spans[i], err = httpapi.ParseSpans(sections[i])
	}
	return ids, spans, err
}
