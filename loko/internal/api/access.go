package api

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

const (
	// refusalAge is how old a copy may be that refuses a reader. It bounds both the
	// polls that strangers cause, and the wait for a keyspace that is made public.
	refusalAge = time.Second
	// peekPatience is how long a proxy waits to confirm a copy before it goes by it.
	peekPatience = time.Second
)

// Functions here take a context that derives from the request's.

// permit says why the request may not see a state.
func (h *handler) permit(ctx context.Context, s *keyspace.State) error {
	if !h.private(s) {
		return nil
	}
	return checkCredential(ctx, s)
}

// private is false of the directory whatever it says: every client needs it.
func (h *handler) private(s *keyspace.State) bool { return s.Private() && s.ID() != h.backend.Tree() }

func checkCredential(ctx context.Context, s *keyspace.State) error {
	credential, err := credentialOf(ctx, s.ID())
	if err != nil {
		return err
	}
	return credential.Check(s, time.Now())
}

// screen refuses a reader before a read that would count as demand. The copy
// that admits one may be old, so what is then read must pass [handler.permit].
func (h *handler) screen(ctx context.Context, id keyspace.ID) error {
	held := h.backend.Held(id)
	if id == h.backend.Tree() || held.Version() > 0 && h.permit(ctx, held) == nil {
		return nil
	}
	return h.permitRecent(ctx, held, refusalAge)
}

// authorize is for routes that read no state, and so have none to check afterwards.
func (h *handler) authorize(ctx context.Context, id keyspace.ID) error {
	held := h.backend.Held(id)
	if h.permit(ctx, held) != nil {
		return h.permitRecent(ctx, held, refusalAge)
	}
	return h.permitRecent(ctx, held, 0)
}

// permitRecent goes by a copy no older than age or, if the tree does not answer,
// by the one that is held.
func (h *handler) permitRecent(ctx context.Context, held *keyspace.State, age time.Duration) error {
	patience := peekPatience
	if held.Version() == 0 {
		patience, age = httpapi.ReadTimeout, 0
	}
	peeking, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	recent, err := h.backend.Peek(peeking, held.ID(), age)
	switch {
	case err == nil:
		return h.permit(ctx, recent)
	case held.Version() > 0:
		return h.permit(ctx, held)
	case interrupted(err):
		return fmt.Errorf("%w: the proxy holds no copy: try again", overlay.ErrUnavailable)
	}
	return err
}

// revisions returns the way to a state that the request may see. Making a
// keyspace public does not publish what it held while it was private.
func (h *handler) revisions(w http.ResponseWriter, r *http.Request, s *keyspace.State, after uint64) ([]revision.Revision, error) {
	revisions, err := h.backend.Revisions(s.Head(), after)
	if i := slices.IndexFunc(revisions, revision.Revision.EndsPrivacy); i >= 0 && checkCredential(r.Context(), s) != nil {
		w.Header().Set(httpapi.WithheldHeader, "private")
		revisions = revisions[:i]
	}
	return revisions, err
}

// publicHeads leaves out private keyspaces, whose hashes would confirm a guess
// at their contents.
func (h *handler) publicHeads() (heads []keyspace.Head) {
	for _, s := range h.backend.Copies() {
		if !h.private(s) {
			heads = append(heads, s.Head())
		}
	}
	return heads
}
