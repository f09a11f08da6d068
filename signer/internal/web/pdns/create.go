package pdns

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/gateway"
	"github.com/loko-dns/loko/signer/internal/web"
)

// nameserverTTL is PowerDNS's default.
const nameserverTTL = "3600"

func createZone(w http.ResponseWriter, r *http.Request, editor *gateway.Editor) error {
	body, err := web.ReadJSON[newZone](r, web.IgnoreUnknown)
	if err != nil {
		return err
	}
	if len(body.RRsets) > web.MaxRRsets {
		return fmt.Errorf("%w: the request has %d RRsets, and the limit is %d: add the rest with PATCH",
			keyspace.ErrTooLarge, len(body.RRsets), web.MaxRRsets)
	}
	origin, err := zonefile.Name(body.Name)
	if err != nil {
		return web.Invalid(err)
	}
	origin = strings.ToLower(origin)
	ops, err := body.ops(origin)
	if err != nil {
		return web.Invalid(err)
	}
	zone, err := editor.Create(r.Context(), origin, ops)
	if errors.Is(err, gateway.ErrZoneExists) {
		// Clients look for these words of PowerDNS's.
		web.WriteJSON(w, http.StatusConflict, failure{fmt.Sprintf("Domain '%s' already exists", origin)})
		return nil
	} else if err != nil {
		return err
	}
	sets, err := recordSets(zone, allRRsets)
	if err != nil {
		return err
	}
	return streamZone(w, http.StatusCreated, summarize(origin, edits.SerialOf(origin, zone.State), zone.Signed()), sets)
}

// ops returns an operation for each RRset that has records.
func (z newZone) ops(origin string) ([]edit.Op, error) {
	switch {
	case !slices.Contains([]string{"", "native", "master", "primary"}, strings.ToLower(z.Kind)):
		return nil, fmt.Errorf("a zone of kind %.20q cannot be created here: use Native", z.Kind)
	case z.DNSSEC:
		return nil, errors.New("a new zone is unsigned: leave \"dnssec\" out, and ask the owner to use `loko dnssec`")
	case z.ZoneFile != "":
		return nil, errors.New(`a zone file is not read here: give its records in "rrsets"`)
	}
	nameservers := change{Name: origin, Type: "NS", TTL: nameserverTTL}
	for _, name := range z.Nameservers {
		nameservers.Records = append(nameservers.Records, record{Content: name})
	}
	p := patch{RRsets: []change{}}
	for _, c := range append(z.RRsets, nameservers) {
		if len(c.Records)+len(c.Comments) > 0 {
			c.ChangeType = "REPLACE"
			p.RRsets = append(p.RRsets, c)
		}
	}
	ops, err := p.ops(origin)
	return slices.DeleteFunc(ops, func(op edit.Op) bool { return op.Kind != edit.Set }), err
}
