// Package rrsets lets a script read, replace and delete one RRset as plain JSON, at the
// path where every proxy serves it. The proxies' openapi.json describes these routes too.
package rrsets

import (
	"fmt"
	"net/http"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/gateway"
	"github.com/loko-dns/loko/signer/internal/web"
)

const path = "/v1/records/{name}/{type}"

// Register adds the routes.
func Register(mux *http.ServeMux, guard *web.Guard) {
	mux.Handle("GET "+path, guard.Handle(get, web.Refuse))
	mux.Handle("PUT "+path, guard.Handle(put, web.Refuse))
	mux.Handle("DELETE "+path, guard.Handle(remove, web.Refuse))
	mux.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Allow", "GET, PUT, DELETE")
		web.Refuse(w, web.Explain(fmt.Errorf("%w: use GET, PUT or DELETE, as in curl -X PUT", httpapi.ErrMethod)))
	})
	mux.HandleFunc("/v1/", func(w http.ResponseWriter, _ *http.Request) {
		web.Refuse(w, web.Explain(fmt.Errorf("%w: the path is /v1/records/NAME/TYPE", httpapi.ErrNotFound)))
	})
}

// recordsBody is the same as a proxy's.
type recordsBody struct {
	httpapi.Version
	Zone    string   `json:"zone"`
	Records []string `json:"records"`
}

type outcome struct {
	Zone     string   `json:"zone"`
	Changed  bool     `json:"changed"`
	Version  uint64   `json:"version"`
	Serial   uint32   `json:"serial"`
	Warnings []string `json:"warnings,omitempty"`
}

// A subject is the RRset that a path names.
type subject struct {
	name   string
	rrtype uint16
	key    []byte
}

func parseSubject(name, rrtype string) (s subject, err error) {
	if s.name, err = zonefile.Name(name); err != nil {
		return s, err
	}
	if s.rrtype, err = zonefile.Type(rrtype); err != nil {
		return s, err
	}
	s.key, err = rrset.Key(s.name, s.rrtype)
	return s, err
}

func open(r *http.Request, editor *gateway.Editor) (subject, *gateway.Zone, error) {
	s, err := parseSubject(r.PathValue("name"), r.PathValue("type"))
	if err != nil {
		return s, nil, fmt.Errorf("%w: %w", httpapi.ErrBadRequest, err)
	}
	zone, err := editor.OpenFor(r.Context(), s.name, s.rrtype)
	return s, zone, err
}

func get(w http.ResponseWriter, r *http.Request, editor *gateway.Editor) error {
	s, zone, err := open(r, editor)
	if err != nil {
		return err
	}
	value, exists, err := zone.State.Tree().Get(s.key)
	if err != nil {
		return err
	}
	if !exists {
		return fmt.Errorf("%w: version %d has no %s records at %s",
			httpapi.ErrNotFound, zone.State.Version(), rrset.Type(s.rrtype), s.name)
	}
	records, err := rrset.Decode(s.key, value)
	if err != nil {
		return err
	}
	body := recordsBody{Version: httpapi.VersionOf(zone.State), Zone: zone.Origin}
	for _, rr := range records {
		body.Records = append(body.Records, zonefile.String(rr))
	}
	web.WriteJSON(w, http.StatusOK, body)
	return nil
}

func put(w http.ResponseWriter, r *http.Request, editor *gateway.Editor) error {
	body, err := web.ReadJSON[replacement](r, web.RefuseUnknown)
	if err != nil {
		return err
	}
	s, zone, err := open(r, editor)
	if err != nil {
		return err
	}
	op, warnings, err := body.op(s, zone.Origin)
	if err != nil {
		return web.Invalid(err)
	}
	warnings = append(warnings, zonefile.NameWarnings(r.PathValue("name"))...)
	return change(w, r, zone, edit.Edit{Message: body.Message, Ops: []edit.Op{op}}, warnings)
}

func remove(w http.ResponseWriter, r *http.Request, editor *gateway.Editor) error {
	// A body may name one record, and must not be taken for a wish to lose them all.
	if r.ContentLength != 0 {
		return fmt.Errorf("%w: DELETE removes the whole RRset and takes no body: "+
			"PUT the records to keep, or give a message as ?message=", httpapi.ErrBadRequest)
	}
	s, zone, err := open(r, editor)
	if err != nil {
		return err
	}
	op := edit.Op{Kind: edit.Delete, Key: s.key}
	return change(w, r, zone, edit.Edit{Message: r.URL.Query().Get("message"), Ops: []edit.Op{op}}, nil)
}

func change(w http.ResponseWriter, r *http.Request, zone *gateway.Zone, e edit.Edit, warnings []string) error {
	verdict, err := zone.Change(r.Context(), edits.Always(e))
	if err != nil {
		return err
	}
	web.WriteJSON(w, http.StatusOK, outcome{
		Zone: zone.Origin, Changed: verdict.Changed, Version: verdict.Version, Serial: verdict.Serial, Warnings: warnings,
	})
	return nil
}
