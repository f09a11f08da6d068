package api

import (
	"cmp"
	"context"
	"net/http"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// shortChain is how many heads may be sent without a turn among the large answers.
const shortChain = 256

func (h *historyHandler) lineage(w http.ResponseWriter, r *http.Request, id keyspace.ID) error {
	from, fromErr := number(r, "from")
	atLeast, leastErr := number(r, "least")
	if err := cmp.Or(fromErr, leastErr); err != nil {
		return err
	}
	return h.states.readAndAnswer(w, r, id, func(turn context.Context, state *keyspace.State) error {
		long := atLeast > shortChain || from > 0 && state.Version() > from+shortChain
		return h.largeProofs.runIfLarge(turn, long, func() error {
			chain, err := h.log.Lineage(state.Head(), from, atLeast)
			if err != nil {
				return err
			}
			if public := chain.Public(); len(public) < len(chain) && checkCredential(r.Context(), state) != nil {
				w.Header().Set(httpapi.WithheldHeader, "private")
				chain = public
			}
			writeBinary(w, chain.Append(nil))
			return nil
		})
	})
}
