package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// A reading is the terms on which one request reads.
type reading struct {
	level keyspace.Level
	token httpapi.Token
	// withDirectory asks for [httpapi.DirectoryHeader].
	withDirectory bool
}

func parseReading(r *http.Request) (terms reading, err error) {
	if terms.token, err = httpapi.ParseToken(r.Header.Get(httpapi.TokenHeader)); err != nil {
		return terms, err
	}
	query := r.URL.Query()
	if text := query.Get("level"); text != "" {
		if terms.level, err = keyspace.ParseLevel(text); err != nil {
			return terms, badRequest(err)
		}
	}
	terms.withDirectory = query.Get("directory") == "true"
	return terms, nil
}

// read returns a keyspace at the request's level, and sets the answer's token.
func (h *handler) read(w http.ResponseWriter, r *http.Request, id keyspace.ID) (*keyspace.State, error) {
	ctx, cancel := context.WithTimeout(r.Context(), httpapi.ReadTimeout)
	defer cancel()
	return h.readWithin(ctx, w, r, id)
}

func (h *handler) readWithin(ctx context.Context, w http.ResponseWriter, r *http.Request, id keyspace.ID) (*keyspace.State, error) {
	terms, err := parseReading(r)
	if err != nil {
		return nil, err
	}
	if earlier := w.Header().Get(httpapi.TokenHeader); earlier != "" {
		terms.token, _ = httpapi.ParseToken(earlier) // this request has read before
	}
	if tree := h.backend.Tree(); terms.withDirectory && tree != (keyspace.ID{}) {
		directory, err := h.readState(ctx, tree, &terms)
		if err != nil {
			return nil, err
		}
		w.Header().Set(httpapi.DirectoryHeader, directory.History().String())
	}
	state, err := h.readState(ctx, id, &terms)
	if err == nil {
		w.Header().Set(httpapi.TokenHeader, terms.token.String())
	}
	return state, err
}

// readState reads a keyspace if the request may, and advances the token.
func (h *handler) readState(ctx context.Context, id keyspace.ID, terms *reading) (*keyspace.State, error) {
	if err := h.screen(ctx, id); err != nil {
		return nil, err
	}
	state, token, err := h.readAt(ctx, id, terms.level, terms.token)
	if interrupted(err) {
		return nil, fmt.Errorf("%w: try again, or read at a weaker level than %s", overlay.ErrUnavailable, terms.level)
	}
	if err == nil {
		err = h.permit(ctx, state)
	}
	if err != nil {
		return nil, err
	}
	terms.token = token.Seeing(httpapi.VersionOf(state))
	return state, nil
}

func (h *handler) readAt(ctx context.Context, id keyspace.ID, level keyspace.Level, t httpapi.Token) (state *keyspace.State, _ httpapi.Token, err error) {
	if level.Kind == keyspace.Causal {
		state, err = h.backend.ReadAfter(ctx, id, t.Past)
		t.Past = t.Past.AfterRead()
	} else {
		state, t.Stamp, err = h.backend.Read(ctx, id, level, t.Stamp)
	}
	return state, t, err
}

func (h *handler) proof(w http.ResponseWriter, r *http.Request) error {
	id, err := pathID(r)
	if err != nil {
		return err
	}
	spans, err := readSpans(w, r)
	if err != nil {
		return err
	}
	// The tree and a turn to send share the time for which a client waits.
	turn, cancel := context.WithTimeout(r.Context(), httpapi.ReadTimeout)
	defer cancel()
	state, err := h.readWithin(turn, w, r, id)
	if err != nil {
		return err
	}
	return h.inTurn(turn, isLarge(state.Tree(), spans), func() error {
		proof, err := state.Prove(spans...)
		if err == nil {
			writeBinary(w, proof)
		}
		return err
	})
}

// inTurn makes and sends proofs, and only a few large ones at a time.
func (h *handler) inTurn(ctx context.Context, large bool, prove func() error) error {
	if large {
		if h.largeProofs.Acquire(ctx, 1) != nil {
			return fmt.Errorf("%w: try again shortly, or ask for narrower spans", overlay.ErrBusy)
		}
		defer h.largeProofs.Release(1)
	}
	return prove()
}

func writeBinary(w http.ResponseWriter, body []byte) {
	w.Header().Set("Content-Type", httpapi.BinaryType)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.Header().Set("Cache-Control", "no-store")
	writePaced(w, body)
}

// isLarge reports, before the memory is spent, whether the entries of a proof
// may pass largeProof bytes. A proof holds each span's neighbours too.
func isLarge(tree keyspace.Tree, spans []keyspace.Span) bool {
	if tree.Size() <= largeProof {
		return false
	}
	size := 0
	over := func(key, value []byte) bool {
		size += len(key) + len(value)
		return size > largeProof
	}
	for _, span := range spans {
		entries, err := tree.Scan(span)
		if err != nil {
			return false // and Prove will fail alike
		}
		for key, value := range entries {
			if over(key, value) {
				return true
			}
		}
		before, _, _ := tree.Before(span.From)
		var after keyspace.Entry
		if span.To != nil {
			after, _, _ = tree.From(span.To)
		}
		if over(before.Key, before.Value) || over(after.Key, after.Value) {
			return true
		}
	}
	return false
}

func readSpans(w http.ResponseWriter, r *http.Request) ([]keyspace.Span, error) {
	body, err := readSpanBytes(w, r)
	if err != nil {
		return nil, err
	}
	return httpapi.ParseSpans(body)
}

func readSpanBytes(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	paced := pace(w, r.Body)
	defer paced.stop()
	body, err := io.ReadAll(io.LimitReader(paced, httpapi.MaxSpanBytes+1))
	if err != nil {
		return nil, badRequest(err)
	}
	if len(body) > httpapi.MaxSpanBytes {
		return nil, fmt.Errorf("%w: spans may take %d bytes: ask for fewer and wider ones", keyspace.ErrTooLarge, httpapi.MaxSpanBytes)
	}
	return body, nil
}

// badRequest keeps only the text of its cause, so that the code is bad_request.
func badRequest(cause error) error {
	return fmt.Errorf("%w: %s", httpapi.ErrBadRequest, cause.Error())
}

func interrupted(err error) bool {
	return errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled)
}
