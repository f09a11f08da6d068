package api

import (
	"fmt"
	"net/http"
	"unicode/utf8"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// The routes in this file are for people with curl. They carry no proof.

type entryBody struct {
	httpapi.Version
	Name   string          `json:"name"`
	Text   *string         `json:"text,omitempty"`
	Base64 []byte          `json:"base64,omitempty"` // data that is not UTF-8
	Link   *linkBody       `json:"link,omitempty"`
	Large  *keyspace.Large `json:"large,omitempty"`
}

type linkBody struct {
	Keyspace keyspace.ID `json:"keyspace"`
	Path     string      `json:"path"`
}

type recordsBody struct {
	httpapi.Version
	Zone    string   `json:"zone"`
	Records []string `json:"records"`
}

func (h *readHandler) entry(w http.ResponseWriter, r *http.Request, id keyspace.ID) error {
	state, err := h.states.readOne(w, r, id)
	if err != nil {
		return err
	}
	body := entryBody{Version: httpapi.VersionOf(state), Name: r.PathValue("name")}
	value, err := get(state, keyspace.PlainKey(body.Name), fmt.Sprintf("entry %q", body.Name))
	if err != nil {
		return err
	}
	switch plain, err := keyspace.ParsePlain(value); {
	case err != nil:
		return err
	case plain.Link != nil:
		body.Link = &linkBody{plain.Link.Keyspace, plain.Link.Path}
	case plain.Large != nil:
		body.Large = plain.Large
	case utf8.Valid(plain.Data):
		body.Text = new(string(plain.Data))
	default:
		body.Base64 = plain.Data
	}
	writeJSON(w, http.StatusOK, body)
	return nil
}

func (h *readHandler) records(w http.ResponseWriter, r *http.Request) error {
	name, err := zonefile.Name(r.PathValue("name"))
	if err != nil {
		return badRequest(err)
	}
	rrtype, err := zonefile.Type(r.PathValue("type"))
	if err != nil {
		return badRequest(err)
	}
	key, err := rrset.Key(name, rrtype)
	if err != nil {
		return badRequest(err)
	}
	origin, state, err := h.readZone(w, r, name, rrtype)
	if err != nil {
		return err
	}
	value, err := get(state, key, fmt.Sprintf("%s records at %s", rrset.Type(rrtype), name))
	if err != nil {
		return err
	}
	records, err := rrset.Decode(key, value)
	if err != nil {
		return err
	}
	body := recordsBody{Version: httpapi.VersionOf(state), Zone: origin}
	for _, rr := range records {
		body.Records = append(body.Records, zonefile.String(rr))
	}
	writeJSON(w, http.StatusOK, body)
	return nil
}

func (h *readHandler) readZone(
	w http.ResponseWriter, r *http.Request, name string, rrtype uint16,
) (string, *keyspace.State, error) {
	tree, err := h.states.access.directory()
	if err != nil {
		return "", nil, err
	}
	session, err := h.states.begin(w, r)
	if err != nil {
		return "", nil, err
	}
	directory, err := session.read(r.Context(), tree)
	if err != nil {
		return "", nil, err
	}
	origin, id, ok, err := httpapi.ZoneOf(keyspace.Directory{State: directory}, name, rrtype)
	if err != nil {
		return "", nil, err
	} else if !ok {
		return "", nil, fmt.Errorf("%w: no zone of this tree holds %s", httpapi.ErrNotFound, name)
	}
	state, err := session.read(r.Context(), id)
	return origin, state, err
}

func get(state *keyspace.State, key []byte, what string) ([]byte, error) {
	value, ok, err := state.Tree().Get(key)
	if err == nil && !ok {
		err = fmt.Errorf("%w: version %d has no %s", httpapi.ErrNotFound, state.Version(), what)
	}
	return value, err
}
