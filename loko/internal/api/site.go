package api

import (
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// ClientHeader marks a request as not made by a web page: browsers let no page
// set a header that starts with "Sec-".
const ClientHeader = "Sec-Loko-Client"

// checkSite refuses requests that a page of another site may have made, lest a
// browser carry it to a proxy that listens only on a private address.
func checkSite(r *http.Request) error {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" && site != "same-origin" && site != "none" {
		return errCrossSite
	}
	if origin := r.Header.Get("Origin"); origin != "" {
		if u, err := url.Parse(origin); err != nil || u.Host != r.Host {
			return errCrossSite
		}
	}
	if r.Header.Get(ClientHeader) == "" && canRebind(r.Host) {
		return fmt.Errorf("%w: name the proxy by its IP address, or send the header \"%s: 1\"", errCrossSite, ClientHeader)
	}
	return nil
}

// canRebind reports whether host may be a stranger's domain that was pointed at
// this proxy, which would make the stranger's page look same-origin.
func canRebind(host string) bool {
	name := (&url.URL{Host: host}).Hostname()
	if _, err := netip.ParseAddr(name); err == nil {
		return false
	}
	return strings.Contains(name, ".") && !strings.HasSuffix(name, ".localhost")
}
