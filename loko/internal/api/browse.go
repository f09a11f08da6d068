package api

import (
	"context"
	"encoding/hex"
	"fmt"
	"net/http"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/status/browse"
	"github.com/loko-dns/loko/overlay"
)

// The routes in this file are for the status page. They carry no proof, and
// count as no demand.

// glanceAge is how old a copy may be that they call confirmed.
const glanceAge = time.Second

type glanceBody struct {
	httpapi.Version
	// Confirmed is false if the tree did not answer, so that the copy may be old.
	Confirmed bool `json:"confirmed"`
}

type browseBody struct {
	glanceBody
	browse.Page
}

type logBody struct {
	glanceBody
	Changes []browse.Change `json:"changes"` // newest first
	// More says that the log goes on before the last of them.
	More bool `json:"more"`
	// Withheld says that it stops short of versions that were private.
	Withheld bool `json:"withheld"`
}

func (h *handler) browse(w http.ResponseWriter, r *http.Request) error {
	search, err := searchOf(r)
	if err != nil {
		return err
	}
	from, err := hex.DecodeString(r.URL.Query().Get("from"))
	if err != nil {
		return fmt.Errorf("%w: from is not in hex: use the last answer's next", httpapi.ErrBadRequest)
	}
	return glance(h, w, r, func(s *keyspace.State, about glanceBody) (browseBody, error) {
		page, err := browse.Entries(s.Tree(), search, from)
		return browseBody{about, page}, err
	})
}

func (h *handler) changeLog(w http.ResponseWriter, r *http.Request) error {
	before, err := number(r, "before")
	if err != nil {
		return err
	}
	return glance(h, w, r, func(s *keyspace.State, about glanceBody) (logBody, error) {
		if before == 0 || before > s.Version() {
			before = s.Version() + 1
		}
		// One more than a page tells whether there is another.
		revisions, err := h.revisions(w, r, s, before-min(before, browse.PageVersions+2))
		if err != nil {
			return logBody{}, err
		}
		body := logBody{glanceBody: about, Changes: []browse.Change{}, Withheld: w.Header().Get(httpapi.WithheldHeader) != ""}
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

// glance answers with a view of the path's keyspace. Few are made at a time, but a
// slow reader holds up no other.
func glance[T any](h *handler, w http.ResponseWriter, r *http.Request, view func(*keyspace.State, glanceBody) (T, error)) error {
	id, err := pathID(r)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), httpapi.ReadTimeout)
	defer cancel()
	state, confirmed, err := h.peek(ctx, id)
	if err != nil {
		return err
	}
	if err := h.permit(ctx, state); err != nil {
		return err
	}
	if h.glances.Acquire(ctx, 1) != nil {
		return fmt.Errorf("%w: try again shortly", overlay.ErrBusy)
	}
	body, err := view(state, glanceBody{httpapi.VersionOf(state), confirmed})
	if h.glances.Release(1); err == nil {
		writeJSON(w, http.StatusOK, body)
	}
	return err
}

// peek returns a recent state or, if the tree does not answer, the one that is held.
func (h *handler) peek(ctx context.Context, id keyspace.ID) (_ *keyspace.State, confirmed bool, _ error) {
	held := h.backend.Held(id)
	if held.Version() > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, peekPatience)
		defer cancel()
	}
	switch recent, err := h.backend.Peek(ctx, id, glanceAge); {
	case err == nil && recent.Version() == 0:
		return nil, false, fmt.Errorf("%w: nothing has been written to keyspace %s", httpapi.ErrNotFound, id)
	case err == nil:
		return recent, true, nil
	case held.Version() == 0:
		return nil, false, fmt.Errorf("%w: the proxy holds no copy, and cannot fetch one: try again", overlay.ErrUnavailable)
	}
	return held, false, nil
}
