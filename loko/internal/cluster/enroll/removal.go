package enroll

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/loko/internal/cluster"
	"github.com/loko-dns/loko/loko/internal/cluster/role"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/replica"
)

// A Removal knows whether the operator has removed this proxy.
type Removal struct {
	Lease   time.Duration
	Replica *replica.Replica
	Group   *role.Membership
	Log     *slog.Logger

	removed atomic.Bool
}

// Removed reports whether the proxy has learnt of its removal.
func (r *Removal) Removed() bool { return r.removed.Load() }

// Watch finds out whether the proxy is cut off because it was removed. Its
// link may drop before the news arrives, so it asks. The answer is not signed,
// and therefore does not stop DNS.
func (r *Removal) Watch(ctx context.Context) {
	for clock.Sleep(ctx, r.Lease) {
		if r.Replica.Engine.Leased() {
			r.removed.Store(false)
		} else if !r.removed.Load() && (r.Replica.Expelled(r.Replica.Self) || r.toldOfRemoval(ctx)) {
			r.removed.Store(true)
			r.Log.Error(cluster.ErrRemoved.Error() +
				", and its answers are stale: stop it, or join again with an empty data folder and a new invite")
		}
	}
}

func (r *Removal) toldOfRemoval(ctx context.Context) bool {
	members := r.Replica.Roster.All()
	if len(members) == 0 {
		return false
	}
	_, err := r.Group.Ask(ctx, members[rand.IntN(len(members))].ID)
	return errors.Is(err, transport.ErrRefused) && strings.Contains(err.Error(), cluster.ErrRemoved.Error())
}
