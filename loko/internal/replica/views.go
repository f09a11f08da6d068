package replica

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
)

// The subscriptions to views' zones are renewed after holdPause, each for holdLength.
const (
	holdPause  = time.Second
	holdLength = time.Minute
)

// serves reports whether this proxy answers from a view.
func (d *Directory) serves(in view.Name) bool {
	if in == view.Public {
		return true
	}
	v, err := in.Read(d.State())
	return err == nil && v.ServedIn(d.region)
}

// checkStaysPrivate refuses a change that would leave the zone of a view public.
func checkStaysPrivate(change *keyspace.Change, a keyspace.Admission) error {
	if _, in := view.Split(a.Name); in == view.Public {
		return nil
	}
	private := change.Head().Version > 1
	for e := range change.Edits() {
		if keyspace.PolicySpan().Contains(e.Key) {
			private = revision.MakesPrivate(e)
		}
	}
	if !private {
		return fmt.Errorf("%w as public: %s is a zone of a view", keyspace.ErrNotAdmitted, a.Name)
	}
	return nil
}

// checkRegion refuses a read that would bring a view's zone to a proxy outside its regions.
// The root group holds every keyspace anyway.
func (r *Replica) checkRegion(ids ...keyspace.ID) error {
	if !r.Directory.excluded.Load() {
		return nil
	}
	directory := r.Directory.State()
	for _, id := range ids {
		in := view.Of(directory, id)
		v, _ := in.Read(directory) // with none, there are no regions
		if !v.ServedIn(r.config.Region) && !r.identity.Get().Root && !slices.Contains(r.Directory.Roots(), r.Self) {
			return fmt.Errorf("%w, and view %s is kept to %s: use a proxy there, or the root",
				keyspace.ErrPrivate, in, v.Regions)
		}
	}
	return nil
}

// HoldViews keeps this proxy subscribed to the zones of views that are kept to its region,
// until ctx ends. They are sent to no proxy that does not ask.
func (r *Replica) HoldViews(ctx context.Context) {
	var listed *keyspace.State
	var zones []keyspace.ID
	for ctx.Err() == nil {
		if directory := r.Directory.State(); directory.State != listed {
			listed = directory.State
			zones = regionalZones(directory, r.config.Region)
		}
		if len(zones) > 0 {
			r.Engine.Hold(zones, holdLength)
		}
		clock.Sleep(ctx, holdPause)
	}
}

func regionalZones(directory keyspace.Directory, region string) (ids []keyspace.ID) {
	views, _ := view.All(directory) // the directory is whole
	for _, v := range views {
		if v.Regions != "" && v.ServedIn(region) {
			zones, _ := v.Name.Zones(directory)
			ids = slices.AppendSeq(ids, maps.Values(zones))
		}
	}
	return ids
}
