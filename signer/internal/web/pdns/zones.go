package pdns

import (
	"net/http"

	"github.com/miekg/dns"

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
