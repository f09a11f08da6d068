// Package dyndns speaks dyndns2, by which routers and ddclient report their address.
// Each host is an edit of its own, since the protocol answers for each.
package dyndns

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"strconv"
	"strings"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/gateway"
	"github.com/loko-dns/loko/signer/internal/web"
)

// maxHosts is the protocol's own limit on one request.
const maxHosts = 20

// reasonHeader says why an update failed. The body cannot, since routers compare its lines whole.
const reasonHeader = "Loko-Reason"

var (
	errNotFQDN  = errors.New("hostname is not a full name")
	errNumHosts = fmt.Errorf("a request may name %d hosts: split it", maxHosts)
	errBrowser  = fmt.Errorf("%w: dyndns2 is not for browsers: use curl, or the web editor", httpapi.ErrCrossSite)
	errMethod   = fmt.Errorf("%w: dyndns2 takes GET", httpapi.ErrMethod)
)

type handler struct{ guard *web.Guard }

// Register adds the route.
func Register(mux *http.ServeMux, guard *web.Guard) {
	mux.Handle("GET /nic/update", handler{guard})
}

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	refuse := func(w http.ResponseWriter, refusal *httpapi.Error) { refuse(w, r, refusal) }
	switch {
	case r.Method != http.MethodGet: // HEAD must change nothing
		refuse(w, web.Explain(errMethod))
	case r.Header.Get("Sec-Fetch-Site") != "":
		// Even "none" will not do: a link in a mail has that, and the browser would add a password that it remembers.
		refuse(w, web.Explain(errBrowser))
	default:
		h.guard.Handle(h.update, refuse).ServeHTTP(w, r)
	}
}

func (h handler) update(w http.ResponseWriter, r *http.Request, editor *gateway.Editor) error {
	hosts := strings.Split(r.URL.Query().Get("hostname"), ",")
	if len(hosts) > maxHosts {
		w.Header().Set(reasonHeader, errNumHosts.Error())
		reply(w, http.StatusOK, "numhost")
		return nil
	}
	addrs, addrsErr := addressesOf(r)
	lines := make([]string, len(hosts))
	for i, host := range hosts {
		err := addrsErr
		if err == nil {
			lines[i], err = updateHost(r.Context(), editor, host, addrs)
		}
		if err != nil {
			w.Header().Add(reasonHeader, h.guard.Report(r, editor, err).Message)
			lines[i] = codeOf(err)
		}
	}
	reply(w, http.StatusOK, lines...)
	return nil
}

func updateHost(ctx context.Context, editor *gateway.Editor, host string, addrs []netip.Addr) (line string, _ error) {
	name, err := zonefile.Name(host)
	if err != nil || !strings.Contains(strings.TrimSuffix(name, "."), ".") {
		return "", web.Invalid(fmt.Errorf("%w: write it like home.example.com", errNotFQDN))
	}
	ops, err := setAddresses(name, addrs)
	if err != nil {
		return "", web.Invalid(err)
	}
	zone, err := editor.OpenFor(ctx, name, typeOf(addrs[0]))
	if err != nil {
		return "", err
	}
	verdict, err := zone.Change(ctx, edits.Always(edit.Edit{Ops: ops}))
	if verdict.Changed {
		return "good " + joinAddresses(addrs), err
	}
	return "nochg " + joinAddresses(addrs), err
}

// codeOf gives dnserr, on which a client tries again later, for all that is not the host name's fault.
func codeOf(err error) string {
	switch {
	case errors.Is(err, errNotFQDN):
		return "notfqdn"
	case errors.Is(err, client.ErrNoZone), errors.Is(err, edit.ErrNotGranted):
		return "nohost"
	}
	return "dnserr"
}

func refuse(w http.ResponseWriter, r *http.Request, refusal *httpapi.Error) {
	w.Header().Set(reasonHeader, refusal.Message)
	switch {
	case refusal.Code == web.CodeWrongKey && !web.HasKey(r): // some clients wait to be asked
		w.Header().Set("WWW-Authenticate", `Basic realm="LOKO"`)
		reply(w, http.StatusUnauthorized, "badauth")
	case refusal.Code == web.CodeWrongKey:
		reply(w, http.StatusOK, "badauth")
	case refusal.Status == http.StatusForbidden, refusal.Status == http.StatusMethodNotAllowed:
		reply(w, refusal.Status, "badagent")
	default:
		reply(w, refusal.Status, "911")
	}
}

// reply gives the length, since ddclient cannot read a chunked body.
func reply(w http.ResponseWriter, status int, lines ...string) {
	body := strings.Join(lines, "\n") + "\n"
	w.Header().Set("Content-Type", "text/plain")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(status)
	_, _ = io.WriteString(w, body) // the client may have gone
}
