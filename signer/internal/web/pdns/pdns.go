// Package pdns speaks the PowerDNS Authoritative API, so that its clients work unchanged.
// A client sees the zones in which its key has a grant, and a PATCH is one edit.
// docs/reference/http.md lists the routes, and how they differ from PowerDNS 4.7.
package pdns

import (
	"fmt"
	"net/http"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/signer/internal/gateway"
	"github.com/loko-dns/loko/signer/internal/web"
)

const (
	serversPath = "/api/v1/servers"
	serverPath  = serversPath + "/localhost"
	zonesPath   = serverPath + "/zones"
	zonePath    = zonesPath + "/{zone}"
)

// Register adds the routes.
func Register(mux *http.ServeMux, guard *web.Guard) {
	changeKeys := ownerOnly("change DNSSEC keys", "loko dnssec")
	for pattern, route := range map[string]web.Route{
		"GET /api":                           fixed([]apiVersion{{URL: "/api/v1", Version: 1}}),
		"GET " + serversPath:                 fixed([]server{localhost}),
		"GET " + serverPath:                  fixed(localhost),
		"GET " + serverPath + "/config":      fixed([]struct{}{}),
		"GET " + serverPath + "/search-data": search,

		"GET " + zonesPath:   listZones,
		"POST " + zonesPath:  createZone,
		"GET " + zonePath:    inZone(getZone),
		"PATCH " + zonePath:  inZone(patchZone),
		"PUT " + zonePath:    inZone(ownerOnly("change a zone's settings", "loko policy")),
		"DELETE " + zonePath: inZone(ownerOnly("remove a zone", "loko zone remove")),

		"GET " + zonePath + "/export":   inZone(exportZone),
		"GET " + zonePath + "/metadata": inZone(fixedIn([]struct{}{})),
		// Every change has notified the secondaries, and has mended the NSEC chain.
		"PUT " + zonePath + "/notify":  inZone(fixedIn(result{"Notification queued"})),
		"PUT " + zonePath + "/rectify": inZone(fixedIn(result{"Rectified"})),

		"GET " + zonePath + "/cryptokeys":         inZone(listKeys),
		"GET " + zonePath + "/cryptokeys/{id}":    inZone(getKey),
		"POST " + zonePath + "/cryptokeys":        inZone(changeKeys),
		"PUT " + zonePath + "/cryptokeys/{id}":    inZone(changeKeys),
		"DELETE " + zonePath + "/cryptokeys/{id}": inZone(changeKeys),

		"/api/v1/": unknownRoute,
	} {
		mux.Handle(pattern, guard.Handle(route, refuse))
	}
}

// A zoneRoute is a [web.Route] for the zone that its path names.
type zoneRoute func(http.ResponseWriter, *http.Request, *gateway.Zone) error

func inZone(route zoneRoute) web.Route {
	return func(w http.ResponseWriter, r *http.Request, editor *gateway.Editor) error {
		origin, err := parseZoneID(r.PathValue("zone"))
		if err != nil {
			return fmt.Errorf("%w: %w", httpapi.ErrBadRequest, err)
		}
		zone, err := editor.Open(r.Context(), origin)
		if err != nil {
			return err
		}
		return route(w, r, zone)
	}
}

func fixed[T any](answer T) web.Route {
	return func(w http.ResponseWriter, _ *http.Request, _ *gateway.Editor) error {
		web.WriteJSON(w, http.StatusOK, answer)
		return nil
	}
}

func fixedIn[T any](answer T) zoneRoute {
	return func(w http.ResponseWriter, _ *http.Request, _ *gateway.Zone) error {
		web.WriteJSON(w, http.StatusOK, answer)
		return nil
	}
}

func ownerOnly(deed, command string) zoneRoute {
	return func(http.ResponseWriter, *http.Request, *gateway.Zone) error {
		return fmt.Errorf("%w: an editor's key cannot %s: ask the owner to use `%s`", edit.ErrNotGranted, deed, command)
	}
}

func unknownRoute(http.ResponseWriter, *http.Request, *gateway.Editor) error {
	return fmt.Errorf("%w: LOKO does not serve this part of the PowerDNS API: "+
		"check the method, and that the path starts with %s", httpapi.ErrNotFound, serverPath)
}

func refuse(w http.ResponseWriter, refusal *httpapi.Error) {
	web.WriteJSON(w, refusal.Status, failure{refusal.Message})
}
