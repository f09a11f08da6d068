package replica

import (
	"context"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/keyspace"
)

const (
	// movesPoll is how soon a move is logged, and movesPause how long the next line of its kind then waits.
	movesPoll  = time.Second
	movesPause = time.Minute
	// maxMovesNamed bounds the names in a line.
	maxMovesNamed = 5
)

// logSparingly calls report, which says whether it has logged, until ctx ends.
func logSparingly(ctx context.Context, report func() bool) {
	for clock.Sleep(ctx, movesPoll) {
		if report() {
			clock.Sleep(ctx, movesPause)
		}
	}
}

// LogFetches sums up the first copies of large keyspaces, until ctx ends.
func (r *Replica) LogFetches(ctx context.Context) {
	logSparingly(ctx, func() bool {
		f := r.Engine.DrainFetched()
		if f.Count > 0 {
			r.config.Log.Info("fetched large keyspaces",
				"count", f.Count, "bytes", f.Bytes, "last", r.Directory.nameOf(f.Last))
		}
		return f.Count > 0
	})
}

// LogMigrations sums up the keyspaces that this proxy has begun or ceased to host, until ctx ends.
func (r *Replica) LogMigrations(ctx context.Context) {
	var before map[string]uint64
	var moved map[keyspace.ID]bool
	logSparingly(ctx, func() bool {
		place := r.Engine.Status()
		since := func(name string) uint64 {
			if place.Counters[name] < before[name] { // a new role counts from zero
				return place.Counters[name]
			}
			return place.Counters[name] - before[name]
		}
		in, out, takenOver := since("migrations_in"), since("migrations_out"), since("takeovers")
		before = place.Counters
		if in+out+takenOver == 0 {
			return false
		}
		earlier := moved
		moved = r.moved(place.Root)
		r.config.Log.Info("keyspaces migrated",
			"in", in, "out", out, "taken_over", takenOver, "including", r.nameChanges(earlier, moved))
		return true
	})
}

// moved returns the keyspaces that the root does not host, or that another proxy does.
func (r *Replica) moved(isRoot bool) map[keyspace.ID]bool {
	moved := map[keyspace.ID]bool{}
	for _, h := range r.Engine.Holdings() {
		if isRoot && h.Below || !isRoot && h.Hosted {
			moved[h.ID] = true
		}
	}
	return moved
}

// nameChanges names a few keyspaces that are in only one of two sets.
func (r *Replica) nameChanges(a, b map[keyspace.ID]bool) []string {
	names := []string{}
	for _, set := range []map[keyspace.ID]bool{a, b} {
		for id := range set {
			if a[id] != b[id] && len(names) < maxMovesNamed {
				names = append(names, r.Directory.nameOf(id))
			}
		}
	}
	return names
}
