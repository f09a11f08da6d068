// Package durable tells a signer that its change is on the root's disk, while the
// acknowledgement still waits for some edge.
package durable

import (
	"context"
	"fmt"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// The root looks for the version at first after firstPause, and then less and less often.
const (
	firstPause = time.Millisecond
	lastPause  = 20 * time.Millisecond
)

// Copies is what the root holds. It shows a state only once that is on its disk, or on most of its group's.
type Copies interface {
	Held(keyspace.ID) *keyspace.State
	Lineage(head keyspace.Head, since, atLeast uint64) (lineage.Chain, error)
}

// Await serves [httpapi.DurablePath].
func Await(ctx context.Context, copies Copies, request []byte) error {
	q, err := httpapi.ParseDurableQuestion(request)
	if err != nil {
		return err
	}
	wanted := q.Version
	state := copies.Held(wanted.Keyspace)
	if state.Version() == 0 {
		return fmt.Errorf("%w: nothing has been written to keyspace %s", httpapi.ErrNotFound, wanted.Keyspace)
	}
	if err := q.Check(state); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, httpapi.MaxDurableWait)
	defer cancel()
	for pause := firstPause; state.Version() < wanted.Version; pause = min(2*pause, lastPause) {
		if ctx.Err() != nil {
			return fmt.Errorf("%w: version %d has not been committed yet", overlay.ErrUnavailable, wanted.Version)
		}
		clock.Sleep(ctx, pause)
		state = copies.Held(wanted.Keyspace)
	}
	if state.History() == wanted.History {
		return nil
	}
	chain, err := copies.Lineage(state.Head(), wanted.Version, 0)
	if err == nil && chain.Compare(wanted.Version, wanted.History) != lineage.Descends {
		return fmt.Errorf("%w: version %d is not known to be that change", keyspace.ErrConflict, wanted.Version)
	}
	return err
}
