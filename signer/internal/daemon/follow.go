package daemon

import (
	"context"
	"fmt"

	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/follow"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// publish is a [follow.Publisher]. A copy is applied as a zone file would be.
func (d *daemon) publish(ctx context.Context, c follow.Copy) (report.Result, error) {
	zone := &zonefile.Zone{Origin: c.Origin, Digest: c.Tree.Root(), Entries: make([]keyspace.Entry, 0, c.Tree.Len())}
	entries, err := c.Tree.Scan(keyspace.Span{})
	if err != nil {
		return report.Result{}, err
	}
	for key, value := range entries {
		zone.Entries = append(zone.Entries, keyspace.Entry{Key: key, Value: value})
	}
	following := keyspace.Edit{Key: []byte(httpapi.FollowingKey), Value: []byte{}}
	file := apply.Transferred(zone, serial.Followed.Edit(c.Serial, nil), following)
	if c.DNSSEC {
		note := serial.Followed.Edit(c.Serial, []byte(serial.SignedHere))
		file = apply.Transferred(zone, note, following).WithDNSSEC(zoneedit.DefaultAlgorithm)
	}
	results, err := d.parts.Files.Apply(ctx, apply.Options{}, file)
	if err != nil {
		return report.Result{}, err
	}
	for _, warning := range results[0].Warnings {
		d.log.Warn(warning)
	}
	if served := results[0].Serial; served != c.Serial && !c.DNSSEC {
		d.log.Warn("the serial here was ahead of the primary's, and cannot go back: raise the primary's above it",
			"zone", c.Origin, "here", served, "primary", c.Serial)
		results[0].Warnings = append(results[0].Warnings, fmt.Sprintf(
			"the primary has serial %d, and the zone is served with %d so that secondaries take it", c.Serial, served))
	}
	return results[0], nil
}
