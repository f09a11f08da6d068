package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// read returns a keyspace at the request's level, and sets the answer's token.
func (h *handler) read(w http.ResponseWriter, r *http.Request, id keyspace.ID) (*keyspace.State, error) {
	token, err := ParseToken(r.Header.Get(TokenHeader))
	if err != nil {
		return nil, err
	}
	var level keyspace.Level
	if text := r.URL.Query().Get("level"); text != "" {
		if level, err = keyspace.ParseLevel(text); err != nil {
			return nil, badRequest(err)
		}
	}
	ctx, cancel := context.WithTimeout(r.Context(), ReadTimeout)
	defer cancel()
	state, stamp, err := h.backend.Read(ctx, id, level, token.Stamp)
	if interrupted(err) {
		return nil, fmt.Errorf("%w: try again, or read at a weaker level than %s", overlay.ErrUnavailable, level)
	} else if err != nil {
		return nil, err
	}
	w.Header().Set(TokenHeader, Token{stamp}.String())
	return state, nil
}

func (h *handler) proof(w http.ResponseWriter, r *http.Request) error {
	id, err := keyspace.ParseID(r.PathValue("id"))
	if err != nil {
		return badRequest(err)
	}
	spans, err := readSpans(w, r)
	if err != nil {
		return err
	}
	state, err := h.read(w, r, id)
	if err != nil {
		return err
	}
	proof, err := state.Prove(spans...)
	if err != nil {
		return err
	}
	if len(proof) > largeProof {
		if !h.largeProofs.TryAcquire(1) {
			return fmt.Errorf("%w: try again shortly, or ask for narrower spans", overlay.ErrBusy)
		}
		defer h.largeProofs.Release(1)
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(TransferTimeout(int64(len(proof)))))
	}
	w.Header().Set("Content-Type", BinaryType)
	w.Header().Set("Content-Length", strconv.Itoa(len(proof)))
	_, _ = w.Write(proof) // fails only if the caller has gone
	return nil
}

func readSpans(w http.ResponseWriter, r *http.Request) ([]keyspace.Span, error) {
	defer limitBodyTime(w, MaxSpanBytes)()
	body, err := io.ReadAll(io.LimitReader(r.Body, MaxSpanBytes+1))
	if err != nil {
		return nil, badRequest(err)
	}
	if len(body) > MaxSpanBytes {
		return nil, fmt.Errorf("%w: spans may take %d bytes: ask for fewer and wider ones", keyspace.ErrTooLarge, MaxSpanBytes)
	}
	return parseSpans(body)
}

// limitBodyTime keeps a stalled sender from holding a request open. The limit
// must be lifted after the body, or its passing would cancel the request.
func limitBodyTime(w http.ResponseWriter, size int64) (lift func()) {
	c := http.NewResponseController(w)
	_ = c.SetReadDeadline(time.Now().Add(TransferTimeout(size)))
	return func() { _ = c.SetReadDeadline(time.Time{}) }
}

// badRequest keeps only the text of its cause, so that the code is bad_request.
func badRequest(cause error) error {
	return fmt.Errorf("%w: %s", errBadRequest, cause.Error())
}

func interrupted(err error) bool {
	return errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled)
}
