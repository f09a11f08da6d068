package api

import (
	"context"
	"encoding/binary"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

const snapshotPath = "/v1/snapshot"

// SnapshotPath returns the path and query that ask for proofs of several keyspaces
// at one instant. The body has a section of spans for each, and the answer a
// section with each proof.
func SnapshotPath(ids []keyspace.ID) string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = id.String()
	}
	return snapshotPath + "?keyspaces=" + strings.Join(names, ",")
}

// AppendSection appends a uvarint of the section's length, and then its bytes.
func AppendSection(b, section []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(section))), section...)
}

// SplitSections undoes so many calls of [AppendSection].
func SplitSections(b []byte, count int) ([][]byte, bool) {
	sections := make([][]byte, count)
	for i := range sections {
		size, n := binary.Uvarint(b)
		if n <= 0 || size > uint64(len(b)-n) {
			return nil, false
		}
		sections[i], b = b[n:][:size], b[n:][size:]
	}
	return sections, len(b) == 0
}

func (h *handler) snapshot(w http.ResponseWriter, r *http.Request) error {
	token, err := ParseToken(r.Header.Get(TokenHeader))
	if err != nil {
		return err
	}
	ids, spans, err := readSnapshotRequest(w, r)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), ReadTimeout)
	defer cancel()
	states, err := h.readAll(ctx, ids)
	if err != nil {
		return err
	}
	large := false
	for i, state := range states {
		token = token.Seeing(versionOf(state))
		large = large || isLarge(state.Tree(), spans[i])
	}
	return h.inTurn(ctx, large, func() error {
		var body []byte
		for i, state := range states {
			proof, err := state.Prove(spans[i]...)
			if err != nil {
				return err
			}
			body = AppendSection(body, proof)
		}
		w.Header().Set(TokenHeader, token.String())
		writeBinary(w, body)
		return nil
	})
}

func (h *handler) readAll(ctx context.Context, ids []keyspace.ID) ([]*keyspace.State, error) {
	for _, id := range ids {
		if err := h.screen(ctx, id); err != nil {
			return nil, err
		}
	}
	states, err := h.backend.ReadAll(ctx, ids)
	for i := 0; err == nil && i < len(states); i++ {
		err = h.permit(ctx, states[i])
	}
	return states, err
}

func readSnapshotRequest(w http.ResponseWriter, r *http.Request) (ids []keyspace.ID, spans [][]keyspace.Span, err error) {
	for name := range strings.SplitSeq(r.URL.Query().Get("keyspaces"), ",") {
		id, err := keyspace.ParseID(name)
		switch {
		case err != nil:
			return nil, nil, badRequest(fmt.Errorf("keyspaces must list IDs, with commas: %w", err))
		case slices.Contains(ids, id):
			return nil, nil, fmt.Errorf("%w: keyspace %s is named twice: give all its spans at once", errBadRequest, id)
		case len(ids) == overlay.MaxParts:
			return nil, nil, fmt.Errorf("%w: one read takes at most %d keyspaces", keyspace.ErrTooLarge, overlay.MaxParts)
		}
		ids = append(ids, id)
	}
	body, err := readSpanBytes(w, r)
	if err != nil {
		return nil, nil, err
	}
	sections, ok := SplitSections(body, len(ids))
	if !ok {
		return nil, nil, fmt.Errorf("%w: the body must have one section of spans for each keyspace", errBadRequest)
	}
	spans = make([][]keyspace.Span, len(ids))
	for i := 0; err == nil && i < len(ids); i++ {
		spans[i], err = parseSpans(sections[i])
	}
	return ids, spans, err
}
