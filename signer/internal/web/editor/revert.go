package editor

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/signer/internal/revert"
	"github.com/loko-dns/loko/signer/internal/web"
)

// revert undoes one entry of the editor's history, and leaves the rest of its version.
func (t tree) revert(w http.ResponseWriter, r *http.Request, z *zone) error {
	version, err := versionIn(r, "version")
	if err != nil {
		return err
	}
	if version < 2 || version > z.State.Version() {
		return web.Invalid(fmt.Errorf("version %d cannot be reverted: choose a later change from the history", version))
	}
	part := r.URL.Query().Get("part")
	chosen := func(key []byte, credits author.Credits) bool { return z.shows(key) && partOf(key, credits) == part }
	build, err := revert.Part(r.Context(), t.client, z.Origin, z.State.ID(), version, chosen)
	if err != nil {
		return err
	}
	verdict, err := z.Change(r.Context(), build)
	switch {
	case errors.Is(err, revert.ErrConflict):
		web.Refuse(w, &httpapi.Error{Status: http.StatusConflict, Code: web.CodeChanged, Message: err.Error()})
	case err != nil:
		return err
	default:
		web.WriteJSON(w, http.StatusOK, saved{verdict.Version, verdict.Changed})
	}
	return nil
}
