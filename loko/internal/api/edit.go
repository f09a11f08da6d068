package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/internal/edit/once"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// An editHandler passes editors' and signers' requests on to the root.
type editHandler struct {
	access   access
	callRoot func(ctx context.Context, path string, request []byte) ([]byte, error)

	editBytes, relayBytes *semaphore.Weighted
}

// edit passes on only what the keyspace grants, so that strangers cannot fill the root's queue.
func (h *editHandler) edit(w http.ResponseWriter, r *http.Request) error {
	var judge grant.Judge
	var reserved int64
	defer func() { h.editBytes.Release(reserved) }()
	body := pace(w, r.Body)
	signed, err := edit.Read(body, func(header edit.Header) (err error) {
		if judge, err = h.accept(r.Context(), header); err == nil {
			reserved, err = reserve(r.Context(), h.editBytes, int64(header.Size))
		}
		body.renew() // the wait was ours
		return err
	})
	if err == nil {
		err = checkEnd(body)
	}
	body.stop()
	if err == nil {
		err = judge.Check(signed)
	}
	if err != nil {
		return err
	}
	err = h.call(w, r, httpapi.EditsPath, signed.Bytes())
	if errors.Is(err, overlay.ErrUnavailable) { // which would tell the editor that no signer has the edit
		return fmt.Errorf("%w: %s; sending the edit again is safe", overlay.ErrUnknown, err.Error())
	}
	return err
}

func checkEnd(body io.Reader) error {
	if n, _ := io.CopyN(io.Discard, body, 1); n > 0 {
		return fmt.Errorf("%w: bytes follow the edit: send one edit in each request", keyspace.ErrMalformed)
	}
	return nil
}

// accept checks all that it can before the body of an edit is read.
func (h *editHandler) accept(ctx context.Context, header edit.Header) (grant.Judge, error) {
	tree, err := h.access.directory()
	if err != nil {
		return grant.Judge{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, httpapi.ReadTimeout)
	defer cancel()
	state := keyspace.Empty(header.Keyspace)
	if header.Tree == tree {
		state, err = h.access.copies.Peek(ctx, header.Keyspace, refusalAge)
	}
	if interrupted(err) {
		return grant.Judge{}, fmt.Errorf("%w: the grant could not be read: try again", overlay.ErrUnavailable)
	} else if err != nil {
		return grant.Judge{}, err
	}
	if earlier, found, _ := once.Find(state.Tree(), header); found {
		return grant.Judge{}, fmt.Errorf("%w: this one had its verdict at version %d", edit.ErrRepeated, earlier.Version)
	}
	judge := grant.Judge{Tree: tree, Keyspace: state.ID(), Entries: state.Tree(), Now: time.Now()}
	_, err = judge.CheckHeader(header)
	return judge, err
}

var errSignerRequestTooLarge = fmt.Errorf("%w: the request may take %d bytes",
	keyspace.ErrTooLarge, httpapi.MaxSignerBytes)

// forward is the route of a small request that only the root can judge.
func (h *editHandler) forward(w http.ResponseWriter, r *http.Request) error {
	request, err := readBody(w, r, httpapi.MaxSignerBytes, errSignerRequestTooLarge)
	if err != nil {
		return err
	}
	return h.call(w, r, r.URL.Path, request)
}

// maxRelayBytes bounds the parts of relayed transfers that are passing through.
const maxRelayBytes = 32 << 20

var errRelayReplyTooLarge = fmt.Errorf("%w: a part of a relayed reply may take %d bytes",
	keyspace.ErrTooLarge, httpapi.MaxRelayReplyBytes)

// relayReply is forward for a request that may hold a part of a transfer.
func (h *editHandler) relayReply(w http.ResponseWriter, r *http.Request) error {
	size := min(r.ContentLength, httpapi.MaxRelayReplyBytes)
	if size < 0 {
		size = httpapi.MaxRelayReplyBytes
	}
	reserved, err := reserve(r.Context(), h.relayBytes, size)
	if err != nil {
		return err
	}
	defer h.relayBytes.Release(reserved)
	request, err := readBody(w, r, httpapi.MaxRelayReplyBytes, errRelayReplyTooLarge)
	if err != nil {
		return err
	}
	return h.call(w, r, r.URL.Path, request)
}

func (h *editHandler) call(w http.ResponseWriter, r *http.Request, path string, request []byte) error {
	answer, err := h.callRoot(r.Context(), path, request)
	if err == nil {
		writeBinary(w, answer)
	}
	return err
}
