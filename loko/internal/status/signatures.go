package status

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/status/overview"
)

// Signatures are looked at after signaturesPause, and signatureSpacing more for each zone.
const (
	signaturesPause  = 2 * time.Second
	signatureSpacing = time.Millisecond
)

// Signatures says when the DNSSEC signatures of the zones that a proxy holds are valid.
type Signatures struct {
	Directory func() keyspace.Directory
	Held      func(keyspace.ID) *keyspace.State
}

// Validities goes by qualified name. It leaves out the private zones that DNS does not serve, as anybody may ask.
func (s Signatures) Validities(now time.Time) map[string]rrset.Validity {
	all := map[string]rrset.Validity{}
	for name, held := range overview.Served(s.Directory(), s.Held) {
		origin, _ := view.Split(name)
		if v, _ := rrset.ReadValidity(held.Tree(), origin, now); !v.Expiry.IsZero() {
			all[name] = v
		}
	}
	return all
}

// premature returns the zones with signatures that are not valid yet, by name.
func (s Signatures) premature(now time.Time) (zones []httpapi.Inception) {
	for origin, v := range s.Validities(now) {
		if v.Premature(now) {
			zones = append(zones, httpapi.Inception{Name: origin, Time: printable(v.Inception)})
		}
	}
	slices.SortFunc(zones, func(a, b httpapi.Inception) int { return strings.Compare(a.Name, b.Name) })
	return zones
}

// printable keeps an owner's note within the years that JSON can hold.
func printable(t time.Time) time.Time {
	if last := time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC); t.After(last) {
		return last
	}
	return t
}

// Watch logs each zone when resolvers begin to reject its signatures, and when they stop, until ctx ends.
func (s Signatures) Watch(ctx context.Context, log *slog.Logger) {
	var rejected map[string]bool
	for ctx.Err() == nil {
		now := time.Now()
		all, before := s.Validities(now), rejected
		rejected = map[string]bool{}
		for origin, v := range all {
			fault := v.Fault(origin, now)
			rejected[origin] = fault != ""
			if rejected[origin] && !before[origin] {
				log.Warn(fault+": check the clocks, and run `loko signer` or `loko dnssec resign`; "+
					"a presigned zone must be signed again", "zone", origin)
			} else if !rejected[origin] && before[origin] {
				log.Info("the zone's signatures are valid again", "zone", origin)
			}
		}
		clock.Sleep(ctx, signaturesPause+time.Duration(len(all))*signatureSpacing)
	}
}
