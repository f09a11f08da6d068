package members

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/catalog"
	"github.com/loko-dns/loko/signer/internal/follow"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zonelist"
)

const (
	maxMembers = 50_000
	roundPause = 2 * time.Second
	// zonesPerRound are read again, to see whether their owners have released them.
	zonesPerRound = 40
	// Removals within lossWindow count as one loss.
	lossWindow = 10 * time.Minute
)

// Parts are what a [Consumer] works with.
type Parts struct {
	Files   *apply.Service
	Publish Publisher
	// Settings returns the followers of catalogs, and of the zones that are followed by name.
	Settings func() (catalogs, zones map[string]*follow.Follower)
	Log      *slog.Logger
}

// A Consumer follows the members of a signer's catalogs.
type Consumer struct {
	Parts
	wake    chan struct{}
	members *running

	mu       sync.Mutex
	listings map[*follow.Follower]catalog.Listing

	// The rest belongs to Run.
	zones     zonelist.List
	standings map[string]standing // as last read
	vanished  map[string]time.Time
	removals  map[string][]time.Time // by catalog
	last      plan
}

// New returns a consumer, which does nothing until it runs.
func New(parts Parts) *Consumer {
	return &Consumer{
		Parts: parts, wake: make(chan struct{}, 1), members: newRunning(parts),
		listings:  map[*follow.Follower]catalog.Listing{},
		standings: map[string]standing{}, vanished: map[string]time.Time{}, removals: map[string][]time.Time{},
	}
}

// Followers returns those of the members, in a map that must not be changed.
func (c *Consumer) Followers() map[string]*follow.Follower { return *c.members.followers.Load() }

// Receiver returns the publisher for a catalog's follower.
func (c *Consumer) Receiver(f *follow.Follower) follow.Publisher {
	return func(_ context.Context, copied follow.Copy) (report.Result, error) {
		listing, err := catalog.Parse(copied.Origin, copied.Tree)
		if len(listing) > maxMembers {
			err = fmt.Errorf("it lists %d zones, and the limit is %d: split it", len(listing), maxMembers)
			listing = nil
		}
		c.mu.Lock()
		c.listings[f] = listing
		c.mu.Unlock()
		c.Wake()
		if err != nil {
			err = follow.Fault(httpapi.CatalogBroken, fmt.Errorf("the catalog is broken: %w", err))
		}
		return report.Result{Name: copied.Origin, Serial: copied.Serial}, err
	}
}

// Wake has the consumer look at its settings and catalogs now.
func (c *Consumer) Wake() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// Run follows members until ctx ends.
func (c *Consumer) Run(ctx context.Context) {
	defer c.members.keep(ctx, nil)
	zonelist.Loop{
		Pause: roundPause, Wake: c.wake, Log: c.Log,
		Failure: "cannot bring the zones into line with their catalogs, and will keep trying",
	}.Run(ctx, c.round)
}

func (c *Consumer) round(ctx context.Context) error {
	catalogs, byName := c.Settings()
	s := situation{listings: c.listingsOf(catalogs), standings: c.standings, removed: c.removedLately()}
	if len(catalogs) == 0 {
		c.members.keep(ctx, nil)
		return nil
	}
	if err := c.refreshZones(ctx); err != nil {
		return err
	}
	readErr := c.readStandings(ctx)
	s.skip = func(origin string) bool {
		_, known := c.standings[origin]
		_, vanished := c.vanished[origin]
		return byName[origin] != nil || vanished || !known && c.zones.Has(origin)
	}
	p := s.plan()
	wanted := map[string]source{}
	for origin, name := range p.follow {
		wanted[origin] = source{catalogs[name], s.listings[name][origin].Label, !c.zones.Has(origin)}
	}
	c.members.keep(ctx, wanted)
	err := c.carryOut(ctx, p)
	c.announce(p, catalogs, err)
	return errors.Join(readErr, err)
}

func (c *Consumer) listingsOf(catalogs map[string]*follow.Follower) map[string]catalog.Listing {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, _ := c.Settings() // a catalog may have come since the caller asked
	maps.DeleteFunc(c.listings, func(f *follow.Follower, _ catalog.Listing) bool { return now[f.Origin()] != f })
	listings := map[string]catalog.Listing{}
	for name, f := range catalogs {
		listings[name] = c.listings[f]
	}
	return listings
}

func (c *Consumer) removedLately() map[string]int {
	counts := map[string]int{}
	for name, times := range c.removals {
		c.removals[name] = slices.DeleteFunc(times, func(t time.Time) bool { return time.Since(t) > lossWindow })
		counts[name] = len(c.removals[name])
	}
	return counts
}

// refreshZones gives a zone that has gone a pause before it can come back, since its removal takes two changes.
func (c *Consumer) refreshZones(ctx context.Context) error {
	before := c.zones.Zones
	changed, err := c.zones.Refresh(ctx, c.Files.Client)
	maps.DeleteFunc(c.vanished, func(_ string, at time.Time) bool { return time.Since(at) >= roundPause })
	if !changed {
		return err
	}
	for origin, id := range before {
		if c.zones.Zones[origin] != id {
			delete(c.standings, origin)
			c.vanished[origin] = time.Now()
		}
	}
	return nil
}

// readStandings reads those of new zones, and of some others in turn.
func (c *Consumer) readStandings(ctx context.Context) error {
	return c.read(ctx, c.zones.Due(zonesPerRound, func(origin string) bool {
		_, known := c.standings[origin]
		return !known
	}))
}

func (c *Consumer) read(ctx context.Context, origins []string) error {
	read, err := zonelist.Each(origins, func(origin string) (standing, error) {
		return readStanding(ctx, c.Files, origin, c.zones.Zones[origin], zonelist.Fresh)
	})
	maps.Copy(c.standings, read)
	return err
}

func (c *Consumer) carryOut(ctx context.Context, p plan) error {
	rewritten := slices.Collect(maps.Keys(p.rewrite))
	_, err := zonelist.Each(rewritten, func(origin string) (struct{}, error) {
		return struct{}{}, rewrite(ctx, c.Files, origin, c.standings[origin], p.rewrite[origin])
	})
	if err := errors.Join(err, c.read(ctx, rewritten)); err != nil {
		return err
	}
	for _, origin := range p.remove {
		seen := c.standings[origin]
		removed, err := remove(ctx, c.Files, origin, seen)
		if err != nil {
			return fmt.Errorf("zone %s has left catalog %s, and cannot be removed: %w", origin, seen.catalog, err)
		}
		delete(c.standings, origin)
		if removed {
			c.removals[seen.catalog] = append(c.removals[seen.catalog], time.Now())
			c.Log.Info("removed a zone that has left its catalog", "zone", origin, "catalog", seen.catalog)
		}
	}
	return nil
}

// announce logs what is new in a plan, and flags the catalogs that need attention.
func (c *Consumer) announce(p plan, catalogs map[string]*follow.Follower, failure error) {
	clashing := map[string]bool{}
	for origin, name := range p.clashes {
		clashing[name] = true
		if c.last.clashes[origin] != name {
			c.Log.Error("a catalog lists a zone that the tree has from elsewhere, so it is not followed: "+
				"take it out of the catalog, or `loko zone remove` it here", "zone", origin, "catalog", name)
		}
	}
	for name, f := range catalogs {
		switch {
		case p.waiting[name] > 0:
			f.Flag(httpapi.CatalogShrank)
		case failure != nil:
			f.Flag(httpapi.NotPublished)
		case clashing[name]:
			f.Flag(httpapi.CatalogClash)
		default:
			f.Flag("")
		}
		if p.waiting[name] > c.last.waiting[name] {
			c.Log.Warn("a catalog has suddenly lost most of its zones, so none is removed: "+
				"list them again, or run `loko catalog prune "+name+"`", "catalog", name, "zones", p.waiting[name])
		}
	}
	c.last = p
}
