package api

import (
	"fmt"
	"net/http"

	"github.com/loko-dns/loko/keyspace"
)

// LineagePath asks for a keyspace's chain of heads: back to a version if the
// proxy's reach so far, and in any case up to so many.
func LineagePath(id keyspace.ID, level keyspace.Level, from, atLeast uint64) string {
	return fmt.Sprintf("%s%s/lineage?level=%s&from=%d&least=%d", keyspacesPath, id, level, from, atLeast)
}

func (h *handler) lineage(w http.ResponseWriter, r *http.Request) error {
	id, err := pathID(r)
	if err != nil {
		return err
	}
	from, err := number(r, "from")
	if err != nil {
		return err
	}
	atLeast, err := number(r, "least")
	if err != nil {
		return err
	}
	state, done, err := h.readLarge(w, r, id)
	if err != nil {
		return err
	}
	defer done()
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
