// Package editor is the web editor: the page at "/", and the routes under /editor/ that only it uses.
//
// The page keeps unsaved changes, and the server keeps nothing. A record's data travels as
// zone-file text, which loses no byte. A change names the RRset as the user saw it, so that
// a colleague's change since is reported and never overwritten.
package editor

import (
	"fmt"
	"net/http"
	"strconv"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/gateway"
	"github.com/loko-dns/loko/signer/internal/web"
)

// Register adds the page and its routes.
func Register(mux *http.ServeMux, guard *web.Guard) {
	registerPage(mux)
	t := tree{guard.Gateway.Client}
	for pattern, route := range map[string]web.Route{
		"GET /editor/session": session,
		"GET /editor/records": inZone(listRecords),
		"POST /editor/check":  inZone(checkForm),
		"POST /editor/save":   inZone(save),
		"GET /editor/live":    inZone(t.live),
		"GET /editor/history": inZone(t.history),
		"POST /editor/revert": inZone(t.revert),
	} {
		mux.Handle(pattern, guard.Handle(route, web.Refuse))
	}
}

// tree has the routes that ask a proxy for more than the zone's present records.
type tree struct{ client *client.Client }

// inZone opens the zone that the query names.
func inZone(route func(http.ResponseWriter, *http.Request, *zone) error) web.Route {
	return func(w http.ResponseWriter, r *http.Request, editor *gateway.Editor) error {
		origin, err := zonefile.Name(r.URL.Query().Get("zone"))
		if err != nil {
			return fmt.Errorf("%w: zone: %w", httpapi.ErrBadRequest, err)
		}
		opened, err := editor.Open(r.Context(), origin)
		if err != nil {
			return err
		}
		return route(w, r, newZone(opened))
	}
}

// versionIn reads a version from the query. One that is absent is 0.
func versionIn(r *http.Request, name string) (uint64, error) {
	if !r.URL.Query().Has(name) {
		return 0, nil
	}
	version, err := strconv.ParseUint(r.URL.Query().Get(name), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%w: %s must be the number of a version", httpapi.ErrBadRequest, name)
	}
	return version, nil
}
