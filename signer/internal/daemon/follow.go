package daemon

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/follow"
	"github.com/loko-dns/loko/signer/internal/members"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// followers returns those of zones, of catalogs and of their members.
func (d *daemon) followers() map[string]*follow.Follower {
	s := d.settings.Load()
	all := map[string]*follow.Follower{}
	maps.Copy(all, d.members.Followers())
	maps.Copy(all, s.catalogs.Zones)
	maps.Copy(all, s.followers.Zones)
	return all
}

// follower returns one of [daemon.followers], or nil.
func (d *daemon) follower(origin string) *follow.Follower {
	s := d.settings.Load()
	return cmp.Or(s.followers.Zones[origin], s.catalogs.Zones[origin], d.members.Followers()[origin])
}

// checkNotMember goes by the zone itself, so that one is free as soon as its owner has released it.
func (d *daemon) checkNotMember(name string, tree keyspace.Tree) error {
	origin, in := view.Split(name)
	if in == d.parts.Finder.View() && d.members.Followers()[origin] != nil && members.IsMember(tree) {
		return refuseFollowed(origin)
	}
	return nil
}

// publishNamed is the [follow.Publisher] of a zone that is followed by name.
func (d *daemon) publishNamed(ctx context.Context, c follow.Copy) (report.Result, error) {
	return d.publish(ctx, c, func(report.Result) error { return nil }, members.Disown()...)
}

// publish is a [members.Publisher]. A copy is applied as a zone file would be.
func (d *daemon) publish(
	ctx context.Context, c follow.Copy, approve func(report.Result) error, notes ...keyspace.Edit,
) (report.Result, error) {
	zone := &zonefile.Zone{Origin: c.Origin, Digest: c.Tree.Root(), Entries: make([]keyspace.Entry, 0, c.Tree.Len())}
	entries, err := c.Tree.Scan(keyspace.Span{})
	if err != nil {
		return report.Result{}, err
	}
	for key, value := range entries {
		zone.Entries = append(zone.Entries, keyspace.Entry{Key: key, Value: value})
	}
	notes = append(notes, keyspace.Edit{Key: []byte(httpapi.FollowingKey), Value: []byte{}})
	file := apply.Transferred(zone, append(notes, serial.Followed.Edit(c.Serial, nil))...)
	if c.DNSSEC {
		note := serial.Followed.Edit(c.Serial, []byte(serial.SignedHere))
		file = apply.Transferred(zone, append(notes, note)...).WithDNSSEC(zoneedit.DefaultAlgorithm)
	}
	options := apply.Options{Approve: func(_ *apply.File, plan report.Result) error { return approve(plan) }}
	results, err := d.parts.Files.Apply(ctx, options, file)
	if err != nil {
		return report.Result{}, err
	}
	for _, warning := range results[0].Warnings {
		d.log.Warn(warning)
	}
	if served := results[0].Serial; served != c.Serial && !c.DNSSEC && !hasAlias(zone) {
		d.log.Warn("the serial here was ahead of the primary's, and cannot go back: raise the primary's above it",
			"zone", c.Origin, "here", served, "primary", c.Serial)
		results[0].Warnings = append(results[0].Warnings, fmt.Sprintf(
			"the primary has serial %d, and the zone is served with %d so that secondaries take it", c.Serial, served))
	}
	return results[0], nil
}

// hasAlias reports whether the signer may advance the serial itself, as it publishes addresses.
func hasAlias(zone *zonefile.Zone) bool {
	isAlias := func(e keyspace.Entry) bool { return alias.TypeOf(e.Key) == rrset.TypeALIAS }
	return slices.ContainsFunc(zone.Entries, isAlias)
}
