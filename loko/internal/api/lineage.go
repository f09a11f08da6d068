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

func (h *handler) lineage(w http.ResponseWriter, r *http.Request) error {
	id, idErr := pathID(r)
	from, fromErr := number(r, "from")
	atLeast, leastErr := number(r, "least")
	if err := cmp.Or(idErr, fromErr, leastErr); err != nil {
		return err
	}
	turn, cancel := context.WithTimeout(r.Context(), httpapi.ReadTimeout)
	defer cancel()
	state, err := h.read(w, r, id)
	if err != nil {
		return err
	}
	long := atLeast > shortChain || from > 0 && state.Version() > from+shortChain
	return h.inTurn(turn, long, func() error { return h.writeLineage(w, r, state, from, atLeast) })
}

func (h *handler) writeLineage(w http.ResponseWriter, r *http.Request, state *keyspace.State, from, atLeast uint64) error {
	chain, err := h.backend.Lineage(state.Head(), from, atLeast)
	if err != nil {
		return err
	}
	if public := chain.Public(); len(public) < len(chain) && checkCredential(r.Context(), state) != nil {
		w.Header().Set(httpapi.WithheldHeader, "private")
		chain = public
	}
	writeBinary(w, chain.Append(nil))
	return nil
}
