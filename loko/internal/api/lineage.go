package api

import (
	"cmp"
	"context"
	"fmt"
	"net/http"

	"github.com/loko-dns/loko/keyspace"
)

// LineagePath asks for a keyspace's chain of heads: back to a version if the
// proxy's reach so far, and in any case up to so many.
func LineagePath(id keyspace.ID, level keyspace.Level, from, atLeast uint64) string {
	return fmt.Sprintf("%s%s/lineage?level=%s&from=%d&least=%d", keyspacesPath, id, level, from, atLeast)
}

// shortChain is how many heads may be sent without a turn among the large answers.
const shortChain = 256

func (h *handler) lineage(w http.ResponseWriter, r *http.Request) error {
	id, idErr := pathID(r)
	from, fromErr := number(r, "from")
	atLeast, leastErr := number(r, "least")
	if err := cmp.Or(idErr, fromErr, leastErr); err != nil {
		return err
	}
	turn, cancel := context.WithTimeout(r.Context(), ReadTimeout)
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
		w.Header().Set(WithheldHeader, "private")
		chain = public
	}
	writeBinary(w, chain.Append(nil))
	return nil
}
