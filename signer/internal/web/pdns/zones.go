package pdns

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/gateway"
	"github.com/loko-dns/loko/signer/internal/web"
)

func summarize(origin string, serial uint32, signed bool) zoneSummary {
	id := zoneID(origin)
	return zoneSummary{
		ID: id, Name: origin, URL: zonesPath + "/" + id, Kind: "Native", DNSSEC: signed,
		Serial: serial, EditedSerial: serial, NotifiedSerial: serial, Masters: []string{},
	}
}

func listZones(w http.ResponseWriter, r *http.Request, editor *gateway.Editor) error {
	zones, err := editor.Zones(r.Context())
	if err != nil {
		return err
	}
	wanted := r.URL.Query().Get("zone")
	summaries := []zoneSummary{}
	for _, zone := range zones {
		if wanted == "" || dns.CanonicalName(wanted) == zone.Origin {
			summaries = append(summaries, summarize(zone.Origin, zone.Serial, zone.Signed))
		}
	}
	web.WriteJSON(w, http.StatusOK, summaries)
	return nil
}

// createZone only says why not. A grant is stored in its zone, so none can allow a zone that does not exist.
func createZone(w http.ResponseWriter, r *http.Request, editor *gateway.Editor) error {
	body, err := web.ReadJSON[struct{ Name string }](r, web.IgnoreUnknown)
	if err != nil {
		return err
	}
	origin, err := zonefile.Name(body.Name)
	if err != nil {
		return web.Invalid(err)
	}
	_, err = editor.Open(r.Context(), origin)
	switch {
	case errors.Is(err, client.ErrNoZone):
		return fmt.Errorf("%w: an editor's key cannot create zone %s: "+
			"ask the owner to `loko apply` a file with its SOA and NS records, and then to run `loko editor set %s`",
			edit.ErrNotGranted, origin, editor.Name())
	case err != nil && !errors.Is(err, edit.ErrNotGranted):
		return err
	}
	// Clients look for these words of PowerDNS's.
	web.WriteJSON(w, http.StatusConflict, failure{fmt.Sprintf("Domain '%s' already exists", origin)})
	return nil
}
