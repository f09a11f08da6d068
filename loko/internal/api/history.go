package api

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

func pathID(r *http.Request) (keyspace.ID, error) {
	id, err := keyspace.ParseID(r.PathValue("id"))
	if err != nil {
		return id, badRequest(err)
	}
	return id, nil
}

// number returns a parameter of the query, which is 0 if it is absent.
func number(r *http.Request, name string) (uint64, error) {
	text := r.URL.Query().Get(name)
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil && text != "" {
		return 0, fmt.Errorf("%w: %s is %.32q: use a whole number", httpapi.ErrBadRequest, name, text)
	}
	return n, nil
}

// history sends a proof that covers every key which the revisions touch. Both
// come in one answer so that they meet at one version, however busy the keyspace.
func (h *handler) history(w http.ResponseWriter, r *http.Request) error {
	id, err := pathID(r)
	if err != nil {
		return err
	}
	after, err := number(r, "after")
	if err != nil {
		return err
	}
	last, err := number(r, "last")
	if err != nil {
		return err
	}
	spans, err := readSpans(w, r)
	if err != nil {
		return err
	}
	state, done, err := h.readLarge(w, r, id)
	if err != nil {
		return err
	}
	defer done()
	if 0 < last && last < state.Version() {
		after = max(after, state.Version()-last)
	}
	revisions, err := h.revisions(w, r, state, after)
	if err != nil {
		return err
	}
	proof, err := state.Prove(append(spans, touched(revisions)...)...)
	if err != nil {
		return err
	}
	body := append(binary.BigEndian.AppendUint64(nil, uint64(len(proof))), proof...)
	for _, r := range revisions {
		body = r.Append(body)
	}
	writeBinary(w, body)
	return nil
}

func touched(revisions []revision.Revision) (spans []keyspace.Span) {
	seen := map[string]bool{}
	for _, r := range revisions {
		for _, e := range r.Inverse {
			if !seen[string(e.Key)] {
				seen[string(e.Key)], spans = true, append(spans, keyspace.Key(e.Key))
			}
		}
	}
	return spans
}

func (h *handler) chain(w http.ResponseWriter, r *http.Request) error {
	id, err := pathID(r)
	if err != nil {
		return err
	}
	from, err := number(r, "from")
	if err != nil {
		return err
	}
	state, done, err := h.readLarge(w, r, id)
	if err != nil {
		return err
	}
	defer done()
	revisions, err := h.revisions(w, r, state, from)
	if err != nil {
		return err
	}
	heads := []keyspace.Head{state.Head()}
	for _, r := range revisions {
		heads = append(heads, r.Parent)
	}
	writeHeads(w, heads)
	return nil
}

func (h *handler) heads(w http.ResponseWriter, r *http.Request) error {
	turn, cancel := context.WithTimeout(r.Context(), httpapi.ReadTimeout)
	defer cancel()
	done, err := h.takeTurn(turn)
	if err != nil {
		return err
	}
	defer done()
	writeHeads(w, h.publicHeads())
	return nil
}

// readLarge is read for an answer that may take much memory until done is called.
func (h *handler) readLarge(w http.ResponseWriter, r *http.Request, id keyspace.ID) (state *keyspace.State, done func(), err error) {
	turn, cancel := context.WithTimeout(r.Context(), httpapi.ReadTimeout)
	defer cancel()
	if state, err = h.read(w, r, id); err == nil {
		done, err = h.takeTurn(turn)
	}
	return state, done, err
}

func (h *handler) takeTurn(ctx context.Context) (done func(), err error) {
	if h.largeProofs.Acquire(ctx, 1) != nil {
		return nil, fmt.Errorf("%w: try again shortly", overlay.ErrBusy)
	}
	return func() { h.largeProofs.Release(1) }, nil
}

func writeHeads(w http.ResponseWriter, heads []keyspace.Head) {
	var body []byte
	for _, head := range heads {
		if head.Version > 0 {
			encoded, _ := head.MarshalBinary() // never fails
			body = append(body, encoded...)
		}
	}
	writeBinary(w, body)
}

func (h *handler) settle(w http.ResponseWriter, r *http.Request) error {
	id, err := pathID(r)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), httpapi.TransferTimeout(0))
	defer cancel()
	if err := h.authorize(ctx, id); err != nil {
		return err
	}
	if err := h.backend.Settle(ctx, id); interrupted(err) || errors.Is(err, overlay.ErrUnknown) {
		return fmt.Errorf("%w: earlier changes may not be on every proxy yet: try again", overlay.ErrUnavailable)
	} else if err != nil {
		return err
	}
	writeJSON(w, http.StatusOK, map[string]bool{"settled": true})
	return nil
}
