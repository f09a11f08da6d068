package api

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"golang.org/x/sync/semaphore"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// A submitHandler takes changes over HTTP.
type submitHandler struct {
	access      access
	committer   committer
	progress    *progressHandler
	changeBytes *semaphore.Weighted
}

func (h *submitHandler) submit(w http.ResponseWriter, r *http.Request) error {
	versions, err := h.receive(w, r, 1)
	if err == nil {
		writeJSON(w, http.StatusOK, versions[0])
	}
	return err
}

func (h *submitHandler) transact(w http.ResponseWriter, r *http.Request) error {
	versions, err := h.receive(w, r, keyspace.MaxTogether)
	if err == nil {
		writeJSON(w, http.StatusOK, httpapi.Versions{Versions: versions})
	}
	return err
}

// receive commits the changes in a request, of which there may be so many.
func (h *submitHandler) receive(w http.ResponseWriter, r *http.Request, most int) ([]httpapi.Version, error) {
	token, err := httpapi.ParseToken(r.Header.Get(httpapi.TokenHeader))
	if err != nil {
		return nil, err
	}
	size := r.ContentLength
	if size < 0 {
		size = keyspace.MaxChangeSize
	} else if size > keyspace.MaxChangeSize {
		return nil, fmt.Errorf("%w: the change takes %d bytes and the limit is %d: split it",
			keyspace.ErrTooLarge, size, keyspace.MaxChangeSize)
	}
	var reserved int64
	defer func() { h.changeBytes.Release(reserved) }()
	watched, end := h.progress.begin(r.ContentLength)
	defer end()
	changes, err := readChanges(w, watched.counting(r.Body), most, func(head keyspace.Head) error {
		watched.name(head)
		more, err := h.accept(r.Context(), head, size-reserved)
		reserved += more
		return err
	})
	if err != nil {
		return nil, err
	}
	watched.set(httpapi.Progress{Step: httpapi.StepSave})
	versions, next, err := h.committer.commit(httpapi.WatchProgress(r.Context(), watched.set), token, changes)
	if len(next.Past.Marks) > 0 {
		w.Header().Set(httpapi.TokenHeader, next.String())
	}
	return versions, err
}

// accept reserves memory for a change, but only for one that is admitted.
func (h *submitHandler) accept(ctx context.Context, head keyspace.Head, size int64) (reserved int64, err error) {
	if err := h.committer.admit(ctx, head); err != nil {
		return 0, err
	}
	return reserve(ctx, h.changeBytes, size)
}

// reserve takes a body's size out of a budget, unless it is small.
func reserve(ctx context.Context, budget *semaphore.Weighted, size int64) (reserved int64, _ error) {
	if size <= smallChange {
		return 0, nil
	}
	ctx, cancel := context.WithTimeout(ctx, httpapi.ReadTimeout)
	defer cancel()
	if budget.Acquire(ctx, size) != nil {
		return 0, fmt.Errorf("%w: nothing was applied; try again shortly", overlay.ErrBusy)
	}
	return size, nil
}

func readChanges(
	w http.ResponseWriter, from io.Reader, most int, accept func(keyspace.Head) error,
) (changes []*keyspace.Change, _ error) {
	paced := pace(w, from)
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
		case err != nil && httpapi.NewError(err).Code == httpapi.CodeInternal:
			return nil, fmt.Errorf("%w: the change did not arrive whole: %w", keyspace.ErrMalformed, err)
		case err != nil:
			return nil, err
		}
		changes = append(changes, change)
		switch _, err := body.Peek(1); {
		case err != nil:
			return changes, keyspace.CheckTogether(changes...)
		case most == 1:
			return nil, fmt.Errorf("%w: bytes follow the change: send one change in each request",
				keyspace.ErrMalformed)
		case len(changes) == most:
			return nil, fmt.Errorf("%w: a transaction has at most %d changes", keyspace.ErrTooLarge, most)
		}
	}
}

func (h *submitHandler) settle(w http.ResponseWriter, r *http.Request, id keyspace.ID) error {
	if err := h.access.authorize(r.Context(), id); err != nil {
		return err
	}
	if err := h.committer.submitter.Settle(r.Context(), id); interrupted(err) || errors.Is(err, overlay.ErrUnknown) {
		return fmt.Errorf("%w: earlier changes may not be on every proxy yet: try again", overlay.ErrUnavailable)
	} else if err != nil {
		return err
	}
	writeJSON(w, http.StatusOK, map[string]bool{"settled": true})
	return nil
}
