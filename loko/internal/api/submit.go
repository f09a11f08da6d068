package api

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

func (h *handler) submit(w http.ResponseWriter, r *http.Request) error {
	versions, err := h.commit(w, r, 1)
	if err == nil {
		writeJSON(w, http.StatusOK, versions[0])
	}
	return err
}

func (h *handler) transact(w http.ResponseWriter, r *http.Request) error {
	versions, err := h.commit(w, r, keyspace.MaxTogether)
	if err == nil {
		writeJSON(w, http.StatusOK, Versions{versions})
	}
	return err
}

// commit commits the changes in a request, of which there may be so many.
func (h *handler) commit(w http.ResponseWriter, r *http.Request, most int) ([]Version, error) {
	token, err := ParseToken(r.Header.Get(TokenHeader))
	if err != nil {
		return nil, err
	}
	size := r.ContentLength
	if size < 0 {
		size = keyspace.MaxChangeSize
	} else if size > keyspace.MaxChangeSize {
		return nil, fmt.Errorf("%w: the change takes %d bytes and the limit is %d: split it", keyspace.ErrTooLarge, size, keyspace.MaxChangeSize)
	}
	var reserved int64
	defer func() { h.changeBytes.Release(reserved) }()
	changes, err := readChanges(w, r, most, func(head keyspace.Head) error {
		more, err := h.accept(r.Context(), head, size-reserved)
		reserved += more
		return err
	})
	if err != nil {
		return nil, err
	}
	var versions []Version
	var written Token // stands for all that the writer had seen
	size = 0
	for i, c := range changes {
		versions, size = append(versions, Version(c.Head().Ref())), size+int64(c.Size())
		written = written.Seeing(versions[i])
	}

	ctx, cancel := context.WithTimeout(r.Context(), TransferTimeout(size))
	defer cancel()
	written.Stamp, err = h.backend.Submit(ctx, token, changes...)
	switch {
	case err == nil:
		w.Header().Set(TokenHeader, written.String())
	case errors.Is(err, overlay.ErrApplied): // perhaps before what the writer has seen since
		w.Header().Set(TokenHeader, token.Merge(written).String())
	case interrupted(err) || errors.Is(err, overlay.ErrUnknown):
		err = fmt.Errorf("outcome unknown: the change was not acknowledged in time; sending it again is safe (%w)", overlay.ErrUnknown)
	}
	return versions, err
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

func readChanges(w http.ResponseWriter, r *http.Request, most int, accept func(keyspace.Head) error) (changes []*keyspace.Change, _ error) {
	paced := pace(w, r.Body)
	defer paced.stop()
	body := bufio.NewReaderSize(io.LimitReader(paced, keyspace.MaxChangeSize), 512)
	for {
		var refusal error
		change, err := keyspace.ReadChange(body, func(head keyspace.Head) error {
			refusal = accept(head)
			paced.renew() // the wait was ours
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
		changes = append(changes, change)
		switch _, err := body.Peek(1); {
		case err != nil:
			return changes, keyspace.CheckTogether(changes...)
		case most == 1:
			return nil, fmt.Errorf("%w: bytes follow the change: send one change in each request", keyspace.ErrMalformed)
		case len(changes) == most:
			return nil, fmt.Errorf("%w: a transaction has at most %d changes", keyspace.ErrTooLarge, most)
		}
	}
}
