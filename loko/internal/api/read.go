package api

import (
	"context"
	"net/http"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// A readHandler serves the current contents of keyspaces.
type readHandler struct {
	states      stateReader
	largeProofs limiter
}

func (h *readHandler) proof(w http.ResponseWriter, r *http.Request, id keyspace.ID) error {
	spans, err := readSpans(w, r)
	if err != nil {
		return err
	}
	// The tree and a turn to send share the time for which a client waits.
	turn, cancel := context.WithTimeout(r.Context(), httpapi.ReadTimeout)
	defer cancel()
	state, err := h.states.readOne(w, r, id)
	if err != nil {
		return err
	}
	return h.largeProofs.runIfLarge(turn, isLarge(state.Tree(), spans), func() error {
		proof, err := state.Prove(spans...)
		if err == nil {
			writeBinary(w, proof)
		}
		return err
	})
}
