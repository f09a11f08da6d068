package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

func (h *handler) submit(w http.ResponseWriter, r *http.Request) error {
	token, err := ParseToken(r.Header.Get(TokenHeader))
	if err != nil {
		return err
	}
	size := r.ContentLength
	if size < 0 {
		size = keyspace.MaxChangeSize
	} else if size > keyspace.MaxChangeSize {
		return fmt.Errorf("%w: the change takes %d bytes and the limit is %d: split it", keyspace.ErrTooLarge, size, keyspace.MaxChangeSize)
	}
	var reserved int64
	defer func() { h.changeBytes.Release(reserved) }()
	change, err := readChange(w, r, func(head keyspace.Head) (err error) {
		reserved, err = h.accept(r.Context(), head, size)
		return err
	})
	if err != nil {
		return err
	}

	ctx, cancel := context.WithTimeout(r.Context(), TransferTimeout(int64(change.Size())))
	defer cancel()
	stamp, err := h.backend.Submit(ctx, change, token.Stamp)
	if err == nil || errors.Is(err, overlay.ErrApplied) {
		w.Header().Set(TokenHeader, Token{stamp}.String())
	}
	if interrupted(err) || errors.Is(err, overlay.ErrUnknown) {
		return fmt.Errorf("outcome unknown: the change was not acknowledged in time; sending it again is safe (%w)", overlay.ErrUnknown)
	} else if err != nil {
		return err
	}
	head := change.Head()
	writeJSON(w, http.StatusOK, Version{head.Keyspace, head.Version, head.History()})
	return nil
}

// accept reserves memory for a change, but only for one that is admitted.
func (h *handler) accept(ctx context.Context, head keyspace.Head, size int64) (reserved int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, ReadTimeout)
	defer cancel()
	if err := h.backend.Accept(ctx, head); interrupted(err) {
		return 0, fmt.Errorf("%w: the directory could not be read, and nothing was applied", overlay.ErrUnavailable)
	} else if err != nil || size <= smallChange {
		return 0, err
	}
	if h.changeBytes.Acquire(ctx, size) != nil {
		return 0, fmt.Errorf("%w: nothing was applied; try again shortly", overlay.ErrBusy)
	}
	return size, nil
}

func readChange(w http.ResponseWriter, r *http.Request, accept func(keyspace.Head) error) (*keyspace.Change, error) {
	body := pace(w, r.Body)
	defer body.stop()
	var refusal error
	change, err := keyspace.ReadChange(body, func(head keyspace.Head) error {
		refusal = accept(head)
		body.renew() // the wait was ours
		return refusal
	})
	switch {
	case refusal != nil:
		return nil, refusal
	case err != nil && NewError(err).Code == codeInternal:
		return nil, fmt.Errorf("%w: the change did not arrive whole: %w", keyspace.ErrMalformed, err)
	case err != nil:
		return nil, err
	}
	if n, _ := io.CopyN(io.Discard, body, 1); n > 0 {
		return nil, fmt.Errorf("%w: bytes follow the change: send one change in each request", keyspace.ErrMalformed)
	}
	return change, nil
}
