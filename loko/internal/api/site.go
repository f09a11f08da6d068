package api

import (
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/loko-dns/loko/internal/format/httpapi"
)

// checkSite refuses requests that a page of another site may have made, lest a
// browser carry it to a proxy that listens only on a private address.
func (h *router) checkSite(r *http.Request) error {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" && site != "same-origin" && site != "none" {
		return httpapi.ErrCrossSite
	}
	if origin := r.Header.Get("Origin"); origin != "" {
		if u, err := url.Parse(origin); err != nil || u.Host != r.Host {
			return httpapi.ErrCrossSite
		}
	}
	name := (&url.URL{Host: r.Host}).Hostname()
	if r.Header.Get(httpapi.ClientHeader) == "" && mayBeRebound(name) && !h.isOwnName(r, name) {
		return fmt.Errorf("%w: name the proxy by its IP address, or send the header \"%s: 1\"",
			httpapi.ErrCrossSite, httpapi.ClientHeader)
	}
	return nil
}

// isOwnName reports whether the operator has vouched for a name with a certificate.
// TLS alone would not do, since a user can click through a browser's warning.
func (h *router) isOwnName(r *http.Request, name string) bool {
	return r.TLS != nil && h.covers(name)
}

// mayBeRebound reports whether name may be a stranger's domain that was pointed at
// this proxy, which would make the stranger's page look same-origin.
func mayBeRebound(name string) bool {
	if _, err := netip.ParseAddr(name); err == nil {
		return false
	}
	return strings.Contains(name, ".") && !strings.HasSuffix(name, ".localhost")
}
