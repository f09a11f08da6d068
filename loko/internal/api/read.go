package api

import (
	"context"
	"net/http"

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
	return h.states.readAndAnswer(w, r, id, func(turn context.Context, state *keyspace.State) error {
		return h.largeProofs.runIfLarge(turn, isLarge(state.Tree(), spans), func() error {
			proof, err := state.Prove(spans...)
			if err == nil {
				writeBinary(w, proof)
			}
			return err
		})
	})
}
