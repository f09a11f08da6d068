package daemon

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/zonelist"
)

const (
	// zonesPause is how long a new zone can go unnoticed.
	zonesPause = 2 * time.Second
	// Every zone is looked at again after revisitPause, for work that a command
	// has started and after a failure; with many zones, after revisitSpacing for each.
	revisitPause   = 10 * time.Second
	revisitSpacing = 50 * time.Millisecond
	maxResigning   = 4 // zones at a time
)

// A schedule says when each zone of the tree is next to be maintained, by qualified name.
type schedule struct {
	listed zonelist.List
	due    map[string]time.Time
}

// resign maintains every zone that this signer has a key for, until ctx ends.
func (d *daemon) resign(ctx context.Context) {
	type outcome struct {
		origin string
		next   time.Time
	}
	zones := schedule{listed: zonelist.List{Everywhere: true}, due: make(map[string]time.Time)}
	busy, finished := make(map[string]bool), make(chan outcome)
	tick := time.NewTicker(zonesPause)
	defer tick.Stop()
	failing := false
	list := func() {
		err := zones.list(ctx, d.parts.Client)
		if err != nil && !failing && ctx.Err() == nil {
			d.log.Error("cannot list the zones, and will keep trying", "error", err)
		}
		failing = err != nil
	}
	for list(); ctx.Err() == nil; {
		now, pause := time.Now(), max(revisitPause, time.Duration(len(zones.due))*revisitSpacing)
		for origin, due := range zones.due {
			if len(busy) == maxResigning {
				break
			}
			// A time that is too far off was set before the clock was put back.
			if !busy[origin] && (!due.After(now) || due.Sub(now) > pause) {
				busy[origin] = true
				go func() { finished <- outcome{origin, d.maintain(ctx, origin, pause)} }()
			}
		}
		select {
		case o := <-finished:
			delete(busy, o.origin)
			if _, listed := zones.due[o.origin]; listed {
				// By the wall clock, as signatures expire while a machine sleeps.
				zones.due[o.origin] = o.next.Round(0)
			}
		case <-tick.C:
			list()
		case <-ctx.Done():
		}
	}
	for range busy {
		<-finished
	}
}

// maintain returns when to maintain the zone again: after pause at the latest.
func (d *daemon) maintain(ctx context.Context, origin string, pause time.Duration) time.Time {
	next, err := d.parts.Signing.Maintain(ctx, origin)
	switch {
	case err == nil || ctx.Err() != nil:
		// Work that stays due must not make this spin.
		pause = min(pause, max(next.Sub(d.parts.Finisher.Now()), time.Second))
	case errors.Is(err, keyring.ErrNotOwner), errors.Is(err, keyring.ErrNoKey), errors.Is(err, client.ErrNoZone):
		d.log.Debug("not re-signing", "zone", origin, "reason", err)
	default:
		d.log.Error("cannot re-sign, and will keep trying", "zone", origin, "error", err)
	}
	return time.Now().Add(pause)
}

// list adds new zones as due now, and drops those that are gone.
func (s *schedule) list(ctx context.Context, c *client.Client) error {
	if changed, err := s.listed.Refresh(ctx, c); !changed {
		return err
	}
	maps.DeleteFunc(s.due, func(origin string, _ time.Time) bool { return !s.listed.Has(origin) })
	for origin := range s.listed.Zones {
		if _, known := s.due[origin]; !known {
			s.due[origin] = time.Time{}
		}
	}
	return nil
}
