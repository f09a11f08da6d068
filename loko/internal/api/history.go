package api

import (
	"cmp"
	"context"
	"encoding/binary"
	"net/http"
	"slices"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/keyspace"
)

// A historyHandler serves earlier versions of keyspaces, and heads.
type historyHandler struct {
	states      stateReader
	log         History
	largeProofs limiter
}

// history sends a proof that covers every key which the revisions touch. Both
// come in one answer so that they meet at one version, however busy the keyspace.
func (h *historyHandler) history(w http.ResponseWriter, r *http.Request, id keyspace.ID) error {
	after, afterErr := number(r, "after")
	last, lastErr := number(r, "last")
	if err := cmp.Or(afterErr, lastErr); err != nil {
		return err
	}
	spans, err := readSpans(w, r)
	if err != nil {
		return err
	}
	return h.readLarge(w, r, id, func(state *keyspace.State) error {
		if 0 < last && last < state.Version() {
			after = max(after, state.Version()-last)
		}
		revisions, err := visibleRevisions(w, r, h.log, state, after)
		if err != nil {
			return err
		}
		proof, err := state.Prove(append(spans, revision.Touched(revisions)...)...)
		if err != nil {
			return err
		}
		body := append(binary.BigEndian.AppendUint64(nil, uint64(len(proof))), proof...)
		for _, r := range revisions {
			body = r.Append(body)
		}
		writeBinary(w, body)
		return nil
	})
}

func (h *historyHandler) chain(w http.ResponseWriter, r *http.Request, id keyspace.ID) error {
	from, err := number(r, "from")
	if err != nil {
		return err
	}
	return h.readLarge(w, r, id, func(state *keyspace.State) error {
		revisions, err := visibleRevisions(w, r, h.log, state, from)
		if err != nil {
			return err
		}
		heads := []keyspace.Head{state.Head()}
		for _, r := range revisions {
			heads = append(heads, r.Parent)
		}
		writeHeads(w, heads)
		return nil
	})
}

func (h *historyHandler) heads(w http.ResponseWriter, r *http.Request) error {
	return h.largeProofs.run(r.Context(), func() error {
		writeHeads(w, h.states.access.publicHeads())
		return nil
	})
}

// readLarge reads a keyspace for an answer that may take much memory.
func (h *historyHandler) readLarge(
	w http.ResponseWriter, r *http.Request, id keyspace.ID, answer func(*keyspace.State) error,
) error {
	return h.states.readAndAnswer(w, r, id, func(turn context.Context, state *keyspace.State) error {
		return h.largeProofs.run(turn, func() error { return answer(state) })
	})
}

// visibleRevisions returns those that led to a state and that the request may see.
// Making a keyspace public does not publish what it held while it was private.
func visibleRevisions(
	w http.ResponseWriter, r *http.Request, log History, s *keyspace.State, after uint64,
) ([]revision.Revision, error) {
	revisions, err := log.Revisions(s.Head(), after)
	private := slices.IndexFunc(revisions, revision.Revision.EndsPrivacy)
	if private >= 0 && checkCredential(r.Context(), s) != nil {
		w.Header().Set(httpapi.WithheldHeader, "private")
		revisions = revisions[:private]
	}
	return revisions, err
}
