package api

import (
	"context"
	"net/http"
	"time"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// keeperAllowance leaves time to ask the keepers after a parent has used up that of a transfer.
const keeperAllowance = 5 * time.Second

// A blobHandler serves and stores the blocks of large values.
type blobHandler struct {
	access   access
	blocks   func(context.Context, blocks.Request) ([]byte, error)
	census   func(context.Context) (httpapi.Keepers, error)
	requests limiter
	measure  func(context.Context, keyspace.ID) (httpapi.Usage, error)
	measures limiter // each reads all the lists of a keyspace
}

// route returns the route of one kind of request for blocks.
func (h *blobHandler) route(op blocks.Op) route {
	return func(w http.ResponseWriter, r *http.Request) error {
		request, err := blocks.ParseRequest(string(op)+"/"+r.PathValue("rest"), nil)
		if err != nil {
			return err
		}
		turn, cancel := context.WithTimeout(r.Context(), httpapi.ReadTimeout)
		defer cancel()
		return h.requests.run(turn, func() error { return h.serve(w, r, request) })
	}
}

func (h *blobHandler) serve(w http.ResponseWriter, r *http.Request, request blocks.Request) (err error) {
	request.Body, err = readBody(w, r, blocks.MaxBody, errBlockTooLarge)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), httpapi.TransferTimeout(blocks.MaxBody)+keeperAllowance)
	defer cancel()
	if err := h.access.authorize(ctx, request.Value.Keyspace); err != nil {
		return err
	}
	answer, err := h.blocks(ctx, request)
	if err == nil {
		writeBinary(w, answer)
	}
	return err
}

func (h *blobHandler) keepers(w http.ResponseWriter, r *http.Request) error {
	keepers, err := h.census(r.Context())
	if err == nil {
		writeJSON(w, http.StatusOK, keepers)
	}
	return err
}

func (h *blobHandler) usage(w http.ResponseWriter, r *http.Request, id keyspace.ID) error {
	ctx, cancel := context.WithTimeout(r.Context(), httpapi.ReadTimeout)
	defer cancel()
	if err := h.access.authorize(ctx, id); err != nil {
		return err
	}
	return h.measures.run(ctx, func() error {
		usage, err := h.measure(ctx, id)
		if err == nil {
			writeJSON(w, http.StatusOK, usage)
		}
		return err
	})
}
