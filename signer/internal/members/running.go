package members

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/follow"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// maxPublishing bounds the members that are written at once.
const maxPublishing = 8

var errNotMember = errors.New("the tree has the zone from elsewhere, or its owner has taken it from the catalog")

// A Publisher is a [follow.Publisher] that also commits some notes, provided that approve agrees to the change.
type Publisher func(
	ctx context.Context, c follow.Copy, approve func(report.Result) error, notes ...keyspace.Edit,
) (report.Result, error)

// A source is where a member comes from.
type source struct {
	catalog *follow.Follower
	label   string // empty while the catalog does not say
	isNew   bool   // the tree lacks the zone
}

// running is the members' followers. Only followers may be used by other goroutines.
type running struct {
	Parts
	publishing chan struct{}
	tasks      map[string]*task
	followers  atomic.Pointer[map[string]*follow.Follower]
}

type task struct {
	source
	follower *follow.Follower
	stop     context.CancelFunc
	done     chan struct{}
}

func newRunning(parts Parts) *running {
	r := &running{Parts: parts, publishing: make(chan struct{}, maxPublishing), tasks: map[string]*task{}}
	r.followers.Store(new(map[string]*follow.Follower))
	return r
}

// keep leaves a follower running for each wanted zone, and for no other. One whose
// label has changed starts again, and so takes the whole zone whatever its serial.
func (r *running) keep(ctx context.Context, wanted map[string]source) {
	var going []*task
	for origin, t := range r.tasks {
		next := wanted[origin]
		relabelled := t.label != "" && next.label != "" && t.label != next.label
		if next.catalog != t.catalog || relabelled {
			t.stop()
			going = append(going, t)
			delete(r.tasks, origin)
		} else if next.label != "" {
			t.label = next.label
		}
	}
	for _, t := range going {
		<-t.done
	}
	followers := make(map[string]*follow.Follower, len(wanted))
	for origin, from := range wanted {
		if r.tasks[origin] == nil {
			r.tasks[origin] = r.start(ctx, origin, from)
		}
		followers[origin] = r.tasks[origin].follower
	}
	r.followers.Store(&followers)
}

func (r *running) start(ctx context.Context, origin string, from source) *task {
	t := &task{source: from, follower: from.catalog.Member(origin), done: make(chan struct{})}
	ctx, t.stop = context.WithCancel(ctx)
	go func() {
		defer close(t.done)
		t.follower.Run(ctx, r.publisher(from), r.Log.With("catalog", from.catalog.Origin()))
	}()
	return t
}

// publisher checks whose zone it is on the very version that it changes, since the plan may be out of date.
func (r *running) publisher(from source) follow.Publisher {
	name, mayCreate := from.catalog.Origin(), from.isNew
	approve := func(plan report.Result) error {
		tree := plan.Diff.Before
		soa, err := zoneedit.StoredSerial(plan.Name, tree)
		if plan.Created && !mayCreate || soa.Set && standingIn(tree).catalog != name {
			return errNotMember
		}
		return err
	}
	return func(ctx context.Context, c follow.Copy) (report.Result, error) {
		select {
		case r.publishing <- struct{}{}:
			defer func() { <-r.publishing }()
		case <-ctx.Done():
			return report.Result{}, ctx.Err()
		}
		result, err := r.Publish(ctx, c, approve, keyspace.Edit{Key: catalogKey, Value: []byte(name)})
		mayCreate = mayCreate && err != nil
		return result, err
	}
}
