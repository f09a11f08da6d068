package role

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
)

var errDeaf = errors.New("most members run, and cannot attach to this proxy: " +
	"check that its overlay port takes connections")

// watchAttachments asks for a handover when the members cannot attach. Raft does not
// notice that, since the leader makes its connections, and children make the tree's.
//
// It takes a majority of the voters, each of which answers. So a member that is down or
// behind its own firewall causes no handover, and the others can elect the heir alone.
func (t *tenure) watchAttachments(ctx context.Context) {
	// Members take up to a lease to find a new leader.
	patience := max(t.Lease, engine.MinSilence) * 3 / 2
	interval := t.Lease / ReviewsPerLease
	var stranded time.Duration
	for clock.Sleep(ctx, interval) {
		began := clock.Now()
		if !t.mostAreStranded(ctx) {
			stranded = 0
			continue
		}
		stranded += min(interval+clock.Now()-began, patience/3) // one pause of this process proves nothing
		if stranded >= patience {
			t.Log.Error("cannot lead the root group", "error", errDeaf)
			t.requestHandover(ctx, errDeaf)
			stranded = 0
		}
	}
}

// mostAreStranded reports whether most voters answer, and have no way to the root.
func (t *tenure) mostAreStranded(ctx context.Context) bool {
	place := t.Replica.Engine.Status()
	voters, _ := t.group.Members()
	majority := len(voters)/2 + 1
	// A child without a lease is catching up, however long that takes.
	others := slices.DeleteFunc(voters, func(id keyspace.ID) bool {
		return id == t.Replica.Self || slices.Contains(place.Children, id)
	})
	if !place.Leased || len(others) < majority { // without a lease it takes no children
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, max(t.Lease, engine.MinSilence))
	defer cancel()
	var stranded atomic.Int64
	var probing sync.WaitGroup
	for _, id := range others {
		probing.Go(func() {
			report, _, err := t.Group.Peers.Probe(ctx, shape.ID(id))
			if err == nil && !report.Rooted && stranded.Add(1) == int64(majority) {
				cancel()
			}
		})
	}
	probing.Wait()
	return stranded.Load() >= int64(majority)
}
