package api

import (
	"context"
	"fmt"
	"net/http"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/past"
)

// Past answers a query for history with one page. Unless alone is set, it may ask the root.
type Past func(ctx context.Context, r past.Request, alone bool) ([]byte, error)

// maxPastAnswers bounds the pages of history being made, fetched or sent.
const maxPastAnswers = 8

var errQueryTooLarge = fmt.Errorf("%w: a query may take %d bytes: ask for fewer and wider spans",
	keyspace.ErrTooLarge, history.MaxQuerySize)

// A pastHandler serves the whole history of keyspaces, a page at a time.
type pastHandler struct {
	states  stateReader
	past    Past
	answers limiter
}

func (h *pastHandler) page(w http.ResponseWriter, r *http.Request, id keyspace.ID) error {
	body, err := readBody(w, r, history.MaxQuerySize, errQueryTooLarge)
	if err != nil {
		return err
	}
	q, err := history.ParseQuery(body)
	if err != nil {
		return err
	}
	level, _ := keyspace.ParseLevel(r.URL.Query().Get("level")) // the read refuses a bad one
	return h.states.readAndAnswer(w, r, id, func(turn context.Context, state *keyspace.State) error {
		return h.answers.run(turn, func() error {
			ctx, cancel := context.WithTimeout(r.Context(), history.MaxWait)
			defer cancel()
			page, err := h.past(ctx, h.states.access.pastRequest(ctx, q, state), level.Kind == keyspace.Local)
			if err != nil {
				return err
			}
			if history.Withheld(page) {
				w.Header().Set(httpapi.WithheldHeader, "private")
			}
			writeBinary(w, page)
			return nil
		})
	})
}

// pastRequest adds to a query whether its reader may see versions that were private.
func (a access) pastRequest(ctx context.Context, q history.Query, s *keyspace.State) past.Request {
	return past.Request{Query: q, State: s, Privileged: s.ID() == a.tree() || checkCredential(ctx, s) == nil}
}
