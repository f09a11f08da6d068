package api

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/loko-dns/loko/internal/apitls"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

func (h *handler) submit(w http.ResponseWriter, r *http.Request) error {
	versions, err := h.receive(w, r, 1)
	if err == nil {
		writeJSON(w, http.StatusOK, versions[0])
	}
	return err
}

func (h *handler) transact(w http.ResponseWriter, r *http.Request) error {
	versions, err := h.receive(w, r, keyspace.MaxTogether)
	if err == nil {
		writeJSON(w, http.StatusOK, httpapi.Versions{Versions: versions})
	}
	return err
}

// receive commits the changes in a request, of which there may be so many.
func (h *handler) receive(w http.ResponseWriter, r *http.Request, most int) ([]httpapi.Version, error) {
	token, err := httpapi.ParseToken(r.Header.Get(httpapi.TokenHeader))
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
	versions, next, err := commit(r.Context(), h.backend, token, changes)
	if len(next.Past.Marks) > 0 {
		w.Header().Set(httpapi.TokenHeader, next.String())
	}
	return versions, err
}

// InProcess returns a copy of an HTTP client, with which a client in the proxy's own
// process hands over changes without their being encoded or verified again. It does
// so until closed reports true. A nil base stands for the default.
func InProcess(base *http.Client, b Backend, closed func() bool) *http.Client {
	direct := *cmp.Or(base, apitls.SystemClient())
	direct.Transport = &httpapi.InProcess{RoundTripper: direct.Transport, Closed: closed, Submit: inProcess{b}.submit}
	return &direct
}

type inProcess struct{ Backend }

func (b inProcess) submit(ctx context.Context, token httpapi.Token, changes []*keyspace.Change) (next httpapi.Token, err error) {
	err = keyspace.CheckTogether(changes...)
	for i := 0; err == nil && i < len(changes); i++ {
		err = admit(ctx, b, changes[i].Head())
	}
	if err == nil {
		_, next, err = commit(ctx, b, token, changes)
	}
	if err != nil {
		return next, httpapi.NewError(err)
	}
	return next, nil
}

// commit returns the writer's next token, which is empty if nothing is known to be applied.
func commit(ctx context.Context, b Backend, token httpapi.Token, changes []*keyspace.Change) (versions []httpapi.Version, next httpapi.Token, err error) {
	var size int64
	for i, c := range changes {
		versions, size = append(versions, httpapi.Version(c.Head().Ref())), size+int64(c.Size())
		next = next.Seeing(versions[i]) // which stands for all that the writer had seen
	}
	ctx, cancel := context.WithTimeout(ctx, httpapi.TransferTimeout(size))
	defer cancel()
	switch next.Stamp, err = b.Submit(ctx, token, changes...); {
	case err == nil:
		return versions, next, nil
	case errors.Is(err, overlay.ErrApplied): // perhaps before what the writer has seen since
		return nil, token.Merge(next), err
	case interrupted(err) || errors.Is(err, overlay.ErrUnknown):
		err = fmt.Errorf("outcome unknown: the change was not acknowledged in time; sending it again is safe (%w)", overlay.ErrUnknown)
	}
	return nil, httpapi.Token{}, err
}

func admit(ctx context.Context, b Backend, head keyspace.Head) error {
	ctx, cancel := context.WithTimeout(ctx, httpapi.ReadTimeout)
	defer cancel()
	err := b.Accept(ctx, head)
	if interrupted(err) {
		return fmt.Errorf("%w: the directory could not be read, and nothing was applied", overlay.ErrUnavailable)
	}
	return err
}

// accept reserves memory for a change, but only for one that is admitted.
func (h *handler) accept(ctx context.Context, head keyspace.Head, size int64) (reserved int64, err error) {
	if err := admit(ctx, h.backend, head); err != nil || size <= smallChange {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, httpapi.ReadTimeout)
	defer cancel()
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
			return nil, fmt.Errorf("%w: bytes follow the change: send one change in each request", keyspace.ErrMalformed)
		case len(changes) == most:
			return nil, fmt.Errorf("%w: a transaction has at most %d changes", keyspace.ErrTooLarge, most)
		}
	}
}
