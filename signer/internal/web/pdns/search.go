package pdns

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/loko-dns/loko/signer/internal/gateway"
	"github.com/loko-dns/loko/signer/internal/web"
)

const (
	maxPattern = 256
	maxMatches = 10_000
)

// A match is a zone, or a record if it has those fields.
type match struct {
	ObjectType string `json:"object_type"`
	Name       string `json:"name"`
	ZoneID     string `json:"zone_id"`
	*recordMatch
}

type recordMatch struct {
	Zone string `json:"zone"`
	Type string `json:"type"`
	TTL  uint32 `json:"ttl"`
	record
}

// A finder collects what matches one search.
type finder struct {
	pattern        *regexp.Regexp
	zones, records bool
	limit          int
	found          []match
}

var wildcards = strings.NewReplacer(`\*`, ".*", `\?`, ".")

func newFinder(query url.Values) (*finder, error) {
	text := query.Get("q")
	// The final dot of a name is optional.
	pattern, err := regexp.Compile(`(?i)^` + wildcards.Replace(regexp.QuoteMeta(text)) + `\.?$`)
	if err != nil || text == "" || len(text) > maxPattern {
		return nil, fmt.Errorf("q must be text of 1 to %d bytes, in which * and ? are wildcards", maxPattern)
	}
	limit, err := strconv.Atoi(cmp.Or(query.Get("max"), "100"))
	if err != nil || limit < 1 {
		return nil, fmt.Errorf("max must be a number from 1 to %d", maxMatches)
	}
	kind := cmp.Or(query.Get("object_type"), "all")
	f := &finder{
		pattern: pattern, limit: min(limit, maxMatches), found: []match{},
		zones: kind == "all" || kind == "zone", records: kind == "all" || kind == "record",
	}
	if !f.zones && !f.records && kind != "comment" {
		return nil, fmt.Errorf("object_type %.20q is not known: use all, zone, record or comment", kind)
	}
	return f, nil
}

func search(w http.ResponseWriter, r *http.Request, editor *gateway.Editor) error {
	f, err := newFinder(r.URL.Query())
	if err != nil {
		return web.Invalid(err)
	}
	listings, err := editor.Zones(r.Context())
	if err != nil {
		return err
	}
	for _, listing := range listings {
		if f.zones && f.pattern.MatchString(listing.Origin) {
			f.found = append(f.found, match{ObjectType: "zone", Name: listing.Origin, ZoneID: zoneID(listing.Origin)})
		}
		if !f.records || f.full() {
			continue
		}
		zone, err := editor.Open(r.Context(), listing.Origin)
		if err != nil {
			return err
		}
		if err := f.findRecords(zone); err != nil {
			return err
		}
	}
	web.WriteJSON(w, http.StatusOK, f.found[:min(len(f.found), f.limit)])
	return nil
}

func (f *finder) full() bool { return len(f.found) >= f.limit }

func (f *finder) findRecords(zone *gateway.Zone) error {
	sets, err := recordSets(zone, allRRsets)
	if err != nil {
		return err
	}
	for set := range sets {
		named := f.pattern.MatchString(set.Name)
		for _, r := range set.Records {
			if named || f.pattern.MatchString(r.Content) {
				f.found = append(f.found, match{
					ObjectType: "record", Name: set.Name, ZoneID: zoneID(zone.Origin),
					recordMatch: &recordMatch{Zone: zone.Origin, Type: set.Type, TTL: set.TTL, record: r},
				})
			}
		}
		if f.full() {
			break
		}
	}
	return nil
}
