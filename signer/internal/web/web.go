// Package web has what the protocols on the signer's HTTP port share: the editor's key,
// the limits, and the meaning of errors. Each protocol is a package below it, and
// package server puts them on a socket.
package web

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/signer/internal/gateway"
)

const (
	// MaxBody bounds a request's body.
	MaxBody = 8 << 20
	// MaxRRsets bounds the RRsets that one request changes.
	MaxRRsets = 10_000

	// requestTimeout leaves time to read a large zone for the first time.
	requestTimeout = 2 * time.Minute
)

var errNoKey = fmt.Errorf("%w: the request has none: send an editor's key in X-API-Key, "+
	"as a Bearer token or as the Basic password", gateway.ErrWrongKey)

// A Route answers an editor, or returns an error having written nothing.
type Route func(http.ResponseWriter, *http.Request, *gateway.Editor) error

// A Refuser writes an error in the form of one protocol.
type Refuser func(http.ResponseWriter, *httpapi.Error)

// A Guard stands before every route that needs a key.
type Guard struct {
	Gateway *gateway.Gateway

	log   *slog.Logger
	slots *slots
}

// NewGuard returns a guard.
func NewGuard(g *gateway.Gateway, log *slog.Logger) *Guard {
	return &Guard{Gateway: g, log: log, slots: newSlots()}
}

// Handle returns a handler that runs a route for those who show a good key.
func (g *Guard) Handle(route Route, refuse Refuser) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
		defer cancel()
		r = r.WithContext(ctx)
		editor, err := g.admit(r)
		if err == nil {
			err = g.run(route, w, r, editor)
		}
		if err != nil {
			refuse(w, g.Report(r, editor, err))
		}
	})
}

func (g *Guard) admit(r *http.Request) (*gateway.Editor, error) {
	if isCrossSite(r) {
		return nil, httpapi.ErrCrossSite
	}
	key := keyOf(r)
	if key == "" {
		return nil, errNoKey
	}
	from, _ := netip.ParseAddrPort(r.RemoteAddr) // the socket is TCP
	return g.Gateway.SignIn(r.Context(), key, from.Addr())
}

func (g *Guard) run(route Route, w http.ResponseWriter, r *http.Request, editor *gateway.Editor) error {
	release, err := g.slots.take(r.Context(), editor.Name(), r.ContentLength)
	if err != nil {
		return err
	}
	defer release()
	r.Body = http.MaxBytesReader(w, r.Body, MaxBody)
	return route(w, r, editor)
}

// isCrossSite holds for GET too, since dyndns2 changes records by it, and a browser
// sends a Basic password again for any page.
func isCrossSite(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" {
		return site != "same-origin" && site != "none"
	}
	// An older browser sends no Origin for an image or a link.
	page := cmp.Or(r.Header.Get("Origin"), r.Referer())
	if page == "" {
		return false
	}
	from, err := url.Parse(page)
	return err != nil || from.Host != r.Host
}

// HasKey reports whether a request shows a key, be it right or wrong.
func HasKey(r *http.Request) bool { return keyOf(r) != "" }

// keyOf never looks in the URL, which ends up in logs.
func keyOf(r *http.Request) string {
	if key := r.Header.Get("X-API-Key"); key != "" {
		return key
	}
	if _, password, ok := r.BasicAuth(); ok {
		return password
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if strings.EqualFold(scheme, "Bearer") {
		return token
	}
	return ""
}

// Report logs and explains an error. The editor is nil if none has signed in. The log names the
// route by its pattern, since a path may hold a key that was put there by mistake.
func (g *Guard) Report(r *http.Request, editor *gateway.Editor, err error) *httpapi.Error {
	refusal := Explain(err)
	level := slog.LevelDebug
	switch {
	case refusal.Status >= http.StatusInternalServerError:
		level = slog.LevelError
	case refusal.Code == CodeWrongKey && HasKey(r), editor != nil && refusal.Status == http.StatusForbidden:
		level = slog.LevelWarn
	}
	log := g.log.With("route", r.Pattern, "from", r.RemoteAddr, "status", refusal.Status)
	if editor != nil {
		log = log.With("editor", editor.Name())
	}
	log.Log(r.Context(), level, "an HTTP request was refused", "reason", refusal.Message)
	return refusal
}
