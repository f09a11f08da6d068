package blobs

import (
	"context"
	"encoding/json"
	"sync"

	"github.com/loko-dns/loko/internal/coalesce"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
)

// CensusProtocol is one call, whose reply is a keeper's [httpapi.KeeperState] in JSON.
const CensusProtocol transport.Protocol = "loko-block-census/1"

// A Census finds out how many blocks of current values each keeper lacks.
// Callers share the work, so it runs once at a time however many ask.
type Census struct {
	Maintainer *Maintainer

	own coalesce.Read[httpapi.KeeperState]
	all coalesce.Read[httpapi.Keepers]
}

// Keepers asks each keeper.
func (c *Census) Keepers(ctx context.Context) (httpapi.Keepers, error) {
	all, err := c.all.Do(ctx, func() (httpapi.Keepers, error) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), httpapi.ReadTimeout)
		defer cancel()
		ids, err := c.Maintainer.Client.askKeepers(ctx)
		states := make([]httpapi.KeeperState, len(ids))
		var asking sync.WaitGroup
		for i, id := range ids {
			asking.Go(func() {
				state, err := c.ask(ctx, id)
				if err != nil {
					state = httpapi.KeeperState{State: httpapi.KeeperUnreachable}
				}
				state.ID = id
				states[i] = state
			})
		}
		asking.Wait()
		return httpapi.Keepers{Keepers: states}, err
	})
	return all, unavailableIfLate(ctx, err)
}

func (c *Census) ask(ctx context.Context, id keyspace.ID) (state httpapi.KeeperState, err error) {
	if id == c.Maintainer.Replica.Self {
		return c.count(ctx)
	}
	reply, spoken, err := c.Maintainer.Keeper.call(ctx, id, CensusProtocol, InventoryProtocol, nil)
	if err != nil {
		return state, err
	}
	if spoken != CensusProtocol {
		return httpapi.KeeperState{State: httpapi.KeeperOlder}, nil
	}
	err = json.Unmarshal(reply, &state)
	return state, err
}

// Answer serves [CensusProtocol].
func (c *Census) Answer(ctx context.Context, _ []byte) ([]byte, error) {
	state, err := c.count(ctx)
	if err != nil {
		return nil, err
	}
	return json.Marshal(state)
}

// count looks at this keeper's folder, and has what it lacks fetched soon.
func (c *Census) count(ctx context.Context) (httpapi.KeeperState, error) {
	return c.own.Do(ctx, func() (httpapi.KeeperState, error) {
		m := c.Maintainer
		current, err := m.wantedValues(context.WithoutCancel(ctx), true, c.peek)
		if err != nil {
			return httpapi.KeeperState{State: httpapi.KeeperChecking}, nil //nolint:nilerr // the lead may be moving
		}
		state := httpapi.KeeperState{State: httpapi.KeeperComplete}
		for v := range current {
			state.Lacking += m.Keeper.Folder.Lacking(v)
		}
		if state.Lacking > 0 {
			state.State = httpapi.KeeperCopying
			m.hurry.Store(true)
		}
		return state, nil
	})
}

// peek counts as no demand, since anybody may ask for a census, and must not move a private keyspace by it.
func (c *Census) peek(ctx context.Context, id keyspace.ID) (*keyspace.State, error) {
	ctx, cancel := context.WithTimeout(ctx, httpapi.ReadTimeout)
	defer cancel()
	return c.Maintainer.Replica.Peek(ctx, id, 0)
}
