package role

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/group"
)

var (
	errStopping  = errors.New("this proxy is stopping")
	errStoreHung = errors.New("the disk that holds this proxy's store does not respond")
)

// A tenure is this proxy's time as the group's leader. It ends when the proxy is
// deposed, or hands over because it is stopping or cannot do the job.
type tenure struct {
	*Runner
	group *group.Group
	term  uint32
	// handovers takes the reasons for one.
	handovers chan error
	// mayStop is closed, by letStop, once a stopping proxy has no more to do as the root.
	mayStop <-chan struct{}
	letStop func()
}

// run returns the reason for the tenure's end. depose ends leading, which is a child of ctx.
func (t *tenure) run(
	ctx, leading context.Context, depose context.CancelCauseFunc, leadership *group.Leadership,
) (reason error) {
	voters, _ := t.group.Members() // before the last leader can be removed
	var tasks sync.WaitGroup
	tasks.Go(func() { depose(t.confirm(leading, leadership)) })
	tasks.Go(func() { t.reshape(leading) })
	tasks.Go(func() { t.watchAttachments(leading) })
	tasks.Go(func() { t.watchStore(leading) })
	heir, reason := t.serve(ctx, leading, voters)
	depose(reason)
	tasks.Wait() // a late confirmation would give the next node a lease
	if heir != (keyspace.ID{}) {
		t.releaseTree(ctx, heir)
	}
	return reason
}

// serve returns when the lead is lost, with the heir if it was handed over.
func (t *tenure) serve(ctx, leading context.Context, voters []keyspace.ID) (heir keyspace.ID, reason error) {
	for {
		select {
		case <-leading.Done():
			return keyspace.ID{}, context.Cause(leading)
		case r := <-t.Group.resignations():
			if r.precedes(t.term, voters) {
				t.Replica.Engine.ShortenWait(r.Within)
			}
		case reason := <-t.handovers:
			if heir, done := t.handOver(ctx, reason); done {
				return heir, reason
			}
			if errors.Is(reason, errStopping) {
				t.letStop()
			}
		}
	}
}

// confirm renews the root's lease, until that fails.
func (t *tenure) confirm(ctx context.Context, leadership *group.Leadership) error {
	review := time.NewTicker(t.Lease / ReviewsPerLease)
	defer review.Stop()
	for ctx.Err() == nil {
		confirmed := clock.Now()
		if err := leadership.Confirm(); err != nil {
			return err
		}
		t.Replica.Engine.Confirm(confirmed)
		select {
		case <-review.C:
		case <-t.group.Elections():
		case <-ctx.Done():
		}
	}
	return context.Cause(ctx)
}

// reshape keeps the group's members those that the directory names.
func (t *tenure) reshape(ctx context.Context) {
	m := t.Group
	defer m.settled.Store(false)
	for ctx.Err() == nil {
		needed, err := t.group.Reshape(m.Directory.Roots(), func(id keyspace.ID) (uint64, error) {
			r, err := m.Ask(ctx, id)
			return r.Progress, err
		})
		m.settled.Store(!needed)
		if errors.Is(err, group.ErrUnwanted) {
			t.requestHandover(ctx, err)
		} else if err != nil {
			t.Log.Warn("cannot change the root group yet", "error", err)
		}
		m.rememberFellow(t.group)
		clock.Sleep(ctx, t.Lease/ReviewsPerLease)
	}
}

// watchStore asks for a handover while the store hangs. With nobody to take over, the
// proxy leads from memory: the log has all that it commits.
func (t *tenure) watchStore(ctx context.Context) {
	for clock.Sleep(ctx, t.Lease/ReviewsPerLease) {
		if t.Replica.Disk.Hung() {
			t.requestHandover(ctx, errStoreHung)
		}
	}
}

func (t *tenure) requestHandover(ctx context.Context, reason error) {
	select {
	case t.handovers <- reason:
	case <-ctx.Done():
	}
}

// resign returns once the proxy has handed over, or has failed to.
func (t *tenure) resign() {
	select {
	case t.handovers <- errStopping:
		<-t.mayStop
	case <-t.mayStop:
	}
}
