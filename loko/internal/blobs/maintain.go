package blobs

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster"
	"github.com/loko-dns/loko/loko/internal/cluster/role"
	"github.com/loko-dns/loko/loko/internal/replica"
)

const (
	roundsPerGrace = 24
	// maxRetryPause bounds the wait after a round that failed.
	maxRetryPause = time.Minute
)

// A Maintainer repairs and collects this proxy's blocks.
type Maintainer struct {
	// Grace is how long blocks outlast the last entry or upload that named them.
	Grace   time.Duration
	Lease   time.Duration
	Replica *replica.Replica
	Group   *role.Membership
	Peers   *cluster.Peers
	Keeper  *Keeper
	Client  *Client
	Log     *slog.Logger

	// hurry asks for a round before it is due.
	hurry atomic.Bool
}

// Run repairs and collects: at the start, when the root group changes, when
// a [Census] finds blocks lacking, and every so often.
func (m *Maintainer) Run(ctx context.Context) {
	var due time.Time
	var voters []keyspace.ID
	for interval := m.Grace / roundsPerGrace; clock.Sleep(ctx, min(m.Lease, interval)); {
		_, err := m.Client.root()
		report := m.Group.Report()
		early := m.hurry.Swap(false) || !slices.Equal(voters, report.Voters)
		if err != nil || time.Now().Before(due) && !early {
			continue
		}
		due, voters = time.Now().Add(interval), report.Voters
		if err := m.round(ctx, slices.Contains(voters, m.Replica.Self)); err != nil && ctx.Err() == nil {
			m.Log.Warn("cannot mend or collect the blocks of large values yet", "error", err)
			due = time.Now().Add(min(interval, maxRetryPause))
		}
	}
}

func (m *Maintainer) round(ctx context.Context, keeper bool) error {
	before := time.Now().Add(-m.Grace)
	current, err := m.wantedValues(ctx, keeper, m.Keeper.readLatest) // what it leaves out may be collected
	if err != nil {
		return err
	}
	for v := range current {
		if keeper {
			err = errors.Join(err, m.repair(ctx, v))
		}
	}
	if keeper && err == nil && len(current) > 0 {
		m.Log.Info("every large value is whole here", "values", len(current))
	}
	return errors.Join(err, m.Keeper.Folder.Collect(current, before))
}

// A stateReader returns the present state of a keyspace.
type stateReader func(context.Context, keyspace.ID) (*keyspace.State, error)

// wantedValues returns the current values of the keyspaces that have blocks here, or for a keeper of all.
func (m *Maintainer) wantedValues(ctx context.Context, keeper bool, read stateReader) (map[blocks.Value]bool, error) {
	held, err := m.Keeper.Folder.Values()
	if err != nil {
		return nil, err
	}
	keyspaces := map[keyspace.ID]bool{}
	for _, v := range held {
		keyspaces[v.Keyspace] = true
	}
	if keeper {
		ids, err := m.askInventory(ctx)
		if err != nil {
			return nil, err
		}
		for id := range slices.Chunk(ids, len(keyspace.ID{})) {
			if len(id) == len(keyspace.ID{}) {
				keyspaces[keyspace.ID(id)] = true
			}
		}
	}
	return m.currentValues(ctx, keyspaces, read)
}

func (m *Maintainer) askInventory(ctx context.Context) ([]byte, error) {
	root, err := m.Client.root()
	if err != nil {
		return nil, err
	}
	if root[0] == m.Replica.Self {
		return m.Keeper.Inventory(ctx, nil)
	}
	return m.Peers.CallMember(ctx, root[0], InventoryProtocol, nil)
}

// currentValues returns the large values of those keyspaces that are admitted.
func (m *Maintainer) currentValues(
	ctx context.Context, keyspaces map[keyspace.ID]bool, read stateReader,
) (map[blocks.Value]bool, error) {
	if len(keyspaces) == 0 {
		return nil, nil
	}
	directory, err := read(ctx, m.Replica.Tree())
	if err != nil {
		return nil, err
	}
	current := map[blocks.Value]bool{}
	for id := range keyspaces {
		if _, admitted, _ := (keyspace.Directory{State: directory}).Admission(id); !admitted && id != m.Replica.Tree() {
			continue
		}
		state, err := read(ctx, id)
		if err != nil {
			return nil, err
		}
		for _, v := range blocks.In(state) {
			current[v] = true
		}
	}
	return current, nil
}

// repair fetches what this keeper lacks of a value. It asks the group first, and
// then every member, since one may have been a keeper once.
func (m *Maintainer) repair(ctx context.Context, v blocks.Value) error {
	from := m.Replica.Directory.Roots()
	for _, member := range m.Replica.Roster.All() {
		from = append(from, member.ID)
	}
	list, err := m.Client.fetch(ctx, blocks.Request{Op: blocks.GetList, Value: v}, from)
	var lacking []byte
	if err == nil {
		lacking, err = m.Keeper.Folder.PutList(v, list)
	}
	for i := int64(0); err == nil && i < v.Count(); i++ {
		if lacking[i] == 0 {
			continue
		}
		var proved []byte
		proved, err = m.Client.fetch(ctx, blocks.Request{Op: blocks.GetBlock, Value: v, Index: i}, from)
		if err == nil {
			err = m.Keeper.Folder.PutBlock(v, i, proved[:v.BlockSize(i)])
		}
	}
	if err != nil {
		return fmt.Errorf("value %s: %w", v, err)
	}
	return nil
}
