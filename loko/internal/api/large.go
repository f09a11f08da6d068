package api

import (
	"context"
	"fmt"
	"io"
	"net/http"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// maxBlockRequests bounds the blocks and lists that are in memory at once.
const maxBlockRequests = 256

// large returns the route of one kind of request for blocks.
func (h *handler) large(op blocks.Op) route {
	return func(w http.ResponseWriter, r *http.Request) error {
		request, err := blocks.ParseRequest(string(op)+"/"+r.PathValue("rest"), nil)
		if err != nil {
			return err
		}
		turn, cancel := context.WithTimeout(r.Context(), httpapi.ReadTimeout)
		defer cancel()
		if h.blockRequests.Acquire(turn, 1) != nil {
			return fmt.Errorf("%w: try again shortly", overlay.ErrBusy)
		}
		defer h.blockRequests.Release(1)
		if request.Body, err = readBlockBody(w, r); err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(r.Context(), httpapi.TransferTimeout(blocks.MaxBody))
		defer cancel()
		if err := h.authorize(ctx, request.Value.Keyspace); err != nil {
			return err
		}
		answer, err := h.backend.Blocks(ctx, request)
		if err == nil {
			writeBinary(w, answer)
		}
		return err
	}
}

func readBlockBody(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	paced := pace(w, r.Body)
	defer paced.stop()
	body, err := io.ReadAll(io.LimitReader(paced, blocks.MaxBody+1))
	if err != nil {
		return nil, badRequest(err)
	}
	if int64(len(body)) > blocks.MaxBody {
		return nil, fmt.Errorf("%w: send one block, or one list, in each request", keyspace.ErrTooLarge)
	}
	return body, nil
}
