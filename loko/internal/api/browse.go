package api

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/status/browse"
	"github.com/loko-dns/loko/overlay"
)

// A browseHandler serves views of keyspaces for the status page. They carry no
// proof, and count as no demand.
type browseHandler struct {
	access access
	past   Past
	views  limiter
}

// viewAge is how old a copy may be that a view calls confirmed.
const viewAge = time.Second

type viewHeader struct {
	httpapi.Version
	// Confirmed is false if the tree did not answer, so that the copy may be old.
	Confirmed bool `json:"confirmed"`
}

type browseBody struct {
	viewHeader
	browse.Page
}

type logBody struct {
	viewHeader
	Changes []browse.Change `json:"changes"` // newest first
	// More says that the log goes on before the last of them.
	More bool `json:"more"`
	// Withheld says that it stops short of versions that were private.
	Withheld bool `json:"withheld"`
	// Oldest is the version at which history ran out, if it did.
	Oldest uint64 `json:"oldest,omitempty"`
}

func (h *browseHandler) browse(w http.ResponseWriter, r *http.Request, id keyspace.ID) error {
	search, err := textOf(r, "search")
	if err != nil {
		return err
	}
	from, err := hex.DecodeString(r.URL.Query().Get("from"))
	if err != nil {
		return fmt.Errorf("%w: from is not in hex: use the last answer's next", httpapi.ErrBadRequest)
	}
	return serveView(h, w, r, id, func(s *keyspace.State, about viewHeader) (browseBody, error) {
		page, err := browse.Entries(s.Tree(), search, from)
		return browseBody{about, page}, err
	})
}

func (h *browseHandler) changeLog(w http.ResponseWriter, r *http.Request, id keyspace.ID) error {
	before, err := number(r, "before")
	if err != nil {
		return err
	}
	name, err := textOf(r, "name")
	if err != nil {
		return err
	}
	return serveView(h, w, r, id, func(s *keyspace.State, about viewHeader) (logBody, error) {
		body := logBody{viewHeader: about, Changes: []browse.Change{}}
		if before == 1 {
			return body, nil
		}
		// One more than a page tells whether there is another.
		q := history.Query{From: history.At(s.Head()), Newest: max(before, 1) - 1, Limit: browse.PageVersions + 1}
		if name != "" {
			q.Spans = browse.SpansOf(s.Tree(), name)
		}
		fetch := func(q history.Query) ([]byte, error) {
			if r.Context().Err() != nil {
				return nil, errLongSearch
			}
			return h.past(r.Context(), h.access.pastRequest(r.Context(), q, s), false)
		}
		outcome, err := history.Walk(id, q, fetch, func(step history.Step) {
			body.More = len(body.Changes) == browse.PageVersions
			if !body.More {
				body.Changes = append(body.Changes, browse.ChangeOf(step, q.Spans))
			}
		})
		body.Withheld = outcome.End == history.Private
		if outcome.End != history.Complete {
			body.Oldest = cmp.Or(outcome.State, s).Version()
		}
		if body.Withheld {
			w.Header().Set(httpapi.WithheldHeader, "private")
		}
		if errors.Is(err, errLongSearch) && len(body.Changes) > 0 {
			body.More, err = true, nil
		}
		return body, err
	})
}

var errLongSearch = fmt.Errorf("%w: the history is too long to search here: use `loko log`", overlay.ErrUnavailable)

// serveView answers with a view of a keyspace. Few are made at a time, but a slow
// reader holds up no other.
func serveView[T any](
	h *browseHandler, w http.ResponseWriter, r *http.Request, id keyspace.ID,
	view func(*keyspace.State, viewHeader) (T, error),
) error {
	state, confirmed, err := h.access.peek(r.Context(), id)
	if err != nil {
		return err
	}
	if err := h.access.permit(r.Context(), state); err != nil {
		return err
	}
	var body T
	err = h.views.run(r.Context(), func() (err error) {
		body, err = view(state, viewHeader{httpapi.VersionOf(state), confirmed})
		return err
	})
	if err == nil {
		writeJSON(w, http.StatusOK, body)
	}
	return err
}
