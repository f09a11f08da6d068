package editor

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/hidden"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/web"
)

// A form is one record as it was typed: in Fields or, without those, as Raw zone-file data.
type form struct {
	Name   string   `json:"name"`
	Type   string   `json:"type"`
	Fields []string `json:"fields"`
	Raw    string   `json:"raw"`
}

// A checked form has either a Problem, or a Value and the RRset that it would join.
type checked struct {
	Problem  *problem   `json:"problem,omitempty"`
	Value    *value     `json:"value,omitempty"`
	Current  *recordSet `json:"current,omitempty"`
	Warnings []string   `json:"warnings,omitempty"`
}

type problem struct {
	Part    string `json:"part"` // "name", "type" or "data"
	Message string `json:"message"`
}

func refuse(part string, err error) checked {
	return checked{Problem: &problem{part, web.Explain(err).Message}}
}

// checkForm answers 200 for a mistake too, since half-typed text is no failure.
func checkForm(w http.ResponseWriter, r *http.Request, z *zone) error {
	f, err := web.ReadJSON[form](r, web.RefuseUnknown)
	if err != nil {
		return err
	}
	web.WriteJSON(w, http.StatusOK, z.check(f))
	return nil
}

func (z *zone) check(f form) checked {
	rrtype, err := editableType(f.Type)
	if err != nil {
		return refuse("type", err)
	}
	name, err := ownerName(f.Name, z.Origin)
	if err != nil {
		return refuse("name", err)
	}
	key, err := z.keyOf(name, rrtype)
	if err != nil {
		return refuse("name", err)
	}
	rr, err := f.record(dns.RR_Header{Name: name, Rrtype: rrtype}, z.Origin)
	if err == nil {
		err = z.checkAdded(rr)
	}
	if err != nil {
		return refuse("data", err)
	}
	current, err := describe(z.State.Tree(), key)
	if err != nil {
		return refuse("data", err)
	}
	return checked{Value: new(valueOf(rr)), Current: &current, Warnings: slices.Concat(f.warnings(z.Origin), z.warnings(rr))}
}

func editableType(typed string) (uint16, error) {
	rrtype, err := zonefile.Type(strings.TrimSpace(typed))
	if err != nil {
		return 0, err
	}
	return rrtype, edits.CheckEditable(rrtype)
}

// ownerName completes a name that was typed in full, in part, or not at all for the zone's own.
func ownerName(typed, origin string) (string, error) {
	typed, _ = zonefile.CutOrigin(strings.TrimSpace(typed))
	if typed == "" || typed == "@" {
		return origin, nil
	}
	name, err := zonefile.Name(typed)
	if err == nil && !dns.IsFqdn(typed) {
		name, err = zonefile.Name(history.Absolute(strings.TrimSuffix(name, "."), origin))
	}
	if err == nil && !dns.IsSubDomain(origin, name) {
		err = fmt.Errorf("%s is not in %s: leave out the last dot, or choose another zone", name, labelOf(origin))
	}
	return dns.CanonicalName(name), err
}

// keyOf returns the key of an RRset that the editor may change.
func (z *zone) keyOf(name string, rrtype uint16) ([]byte, error) {
	key, err := rrset.Key(name, rrtype)
	switch {
	case err != nil:
		return nil, web.Invalid(err)
	case z.isManaged(key):
		return nil, web.Invalid(fmt.Errorf("the signer keeps the zone's %s records: ask its owner", rrset.Type(rrtype)))
	case !z.shows(key):
		return nil, notGranted{name, rrtype}
	}
	return key, nil
}

// notGranted leaves out the grant's rules, which the page gives in words.
type notGranted struct {
	name   string
	rrtype uint16
}

func (e notGranted) Error() string {
	return fmt.Sprintf("you may not change %s records at %s: choose another name or type, or ask the zone's owner",
		rrset.Type(e.rrtype), labelOf(e.name))
}

func (notGranted) Unwrap() error { return edit.ErrNotGranted }

func (f form) record(h dns.RR_Header, origin string) (dns.RR, error) {
	if f.Fields != nil {
		return parseFields(h, f.Fields, origin)
	}
	return zonefile.ParseRecord(h.Name, rrset.Type(h.Rrtype).String(), h.Ttl, []string{f.Raw}, origin)
}

func (f form) warnings(origin string) []string {
	if f.Fields == nil {
		return zonefile.RecordWarnings(f.Type, []string{f.Raw}, origin)
	}
	if text := f.Fields[len(f.Fields)-1]; strings.HasPrefix(text, `"`) && strings.HasSuffix(text, `"`) {
		return []string{"the quotes will be part of the text: remove them, unless you mean that"}
	}
	return nil
}

// checkAdded finds early what a save would refuse.
func (z *zone) checkAdded(rr dns.RR) error {
	entry, err := rrset.Encode([]dns.RR{rr})
	if err != nil {
		return err
	}
	stored, _, _ := z.State.Tree().Get(entry.Key) // the state is whole
	return zonefile.CheckAdded(entry.Key, stored, entry.Value)
}

// warnings are not mistakes yet, since the same save may delete what is in the way.
func (z *zone) warnings(rr dns.RR) (warnings []string) {
	h, tree := rr.Header(), z.State.Tree()
	sets, _ := draft.Read(tree, h.Name) // the state is whole
	after := maps.Clone(sets)
	after[h.Rrtype] = []dns.RR{rr}
	if err := draft.CheckName(z.Origin, h.Name, sets, after); err != nil {
		warnings = append(warnings, err.Error())
	}
	entry, err := rrset.Encode([]dns.RR{rr})
	if err != nil {
		return warnings
	}
	added := report.Diff{Before: tree, Edits: []keyspace.Edit{{Key: entry.Key, Value: entry.Value}}}
	return append(warnings, hidden.Added(z.Origin, added)...)
}
