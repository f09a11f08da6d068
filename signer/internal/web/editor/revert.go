package editor

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/signer/internal/revert"
	"github.com/loko-dns/loko/signer/internal/web"
)

// revert undoes the part of a version that the editor's history shows.
func (t tree) revert(w http.ResponseWriter, r *http.Request, z *zone) error {
	version, err := versionIn(r, "version")
	if err != nil {
		return err
	}
	if version < 2 || version > z.State.Version() {
		return web.Invalid(fmt.Errorf("version %d cannot be reverted: choose a later change from the history", version))
	}
	build, err := revert.Part(r.Context(), t.client, z.Origin, z.State.ID(), version, z.shows)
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
