package api

import (
	"encoding/hex"
	"fmt"
	"net/http"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/status/browse"
)

// A browseHandler serves views of keyspaces for the status page. They carry no
// proof, and count as no demand.
type browseHandler struct {
	access access
	log    History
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
}

func (h *browseHandler) browse(w http.ResponseWriter, r *http.Request, id keyspace.ID) error {
	search, err := searchOf(r)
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
	return serveView(h, w, r, id, func(s *keyspace.State, about viewHeader) (logBody, error) {
		if before == 0 || before > s.Version() {
			before = s.Version() + 1
		}
		// One more than a page tells whether there is another.
		revisions, err := visibleRevisions(w, r, h.log, s, before-min(before, browse.PageVersions+2))
		if err != nil {
			return logBody{}, err
		}
		body := logBody{
			viewHeader: about, Changes: []browse.Change{},
			Withheld: w.Header().Get(httpapi.WithheldHeader) != "",
		}
		for _, revision := range revisions {
			if len(body.Changes) == browse.PageVersions {
				body.More = true
			} else if revision.Change.Head().Version < before {
				body.Changes = append(body.Changes, browse.ChangeOf(revision))
			}
		}
		return body, nil
	})
}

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
