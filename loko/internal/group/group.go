// Package group keeps the root's keyspaces on several proxies, with Raft.
//
// The log holds the batches that a lone root would write to its disk. Whoever
// leads the group is the overlay's root, and the other members are ordinary
// proxies of the tree that also keep this log.
package group

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"path/filepath"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/loko-dns/loko/keyspace"
)

const (
	folderName    = "raft"
	logName       = "log.db"
	snapshotsKept = 1
	// rpcTimeout must let one large change cross a slow link.
	rpcTimeout = 30 * time.Second
)

// Config describes one member.
type Config struct {
	// Data is the proxy's data folder.
	Data string
	Self keyspace.ID
	// Patience is how long a silent leader is waited for.
	Patience time.Duration
	// Dial connects to another member.
	Dial func(context.Context, keyspace.ID) (net.Conn, error)
	// Held returns the proxy's own copy of a keyspace, whose memory is shared if
	// it is the version that the log leads to.
	Held   func(keyspace.ID) *keyspace.State
	Logger *slog.Logger
}

// A Group is one member's part in the group.
type Group struct {
	self       keyspace.ID
	raft       *raft.Raft
	log        *raftboltdb.BoltStore
	network    *network
	machine    *machine
	logger     *slog.Logger
	compacting sync.WaitGroup
}

// Open starts a member. One with no log waits for the leader to add it.
func Open(c Config) (*Group, error) {
	g := &Group{self: c.Self, network: newNetwork(c), machine: newMachine(c.Held), logger: c.Logger}
	dir := filepath.Join(c.Data, folderName)
	if err := g.start(c, dir); err != nil {
		g.network.stop()
		if g.log != nil {
			err = errors.Join(err, g.log.Close())
		}
		return nil, fmt.Errorf("open the root group's log in %s: %w", dir, err)
	}
	g.compacting.Go(g.compact)
	return g, nil
}

func (g *Group) start(c Config, dir string) (err error) {
	defer func() { // Raft and bbolt both panic at a damaged log
		if p := recover(); p != nil {
			err = fmt.Errorf("it is damaged: %v", p)
		}
	}()
	var snapshots raft.SnapshotStore
	if g.log, snapshots, err = c.openStores(dir); err != nil {
		return err
	}
	config := c.raftConfig()
	transport := raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: g.network, MaxPool: 2, Timeout: rpcTimeout, Logger: config.Logger, MsgpackUseNewTimeFormat: true,
	})
	votes := patientStore{g.log, g.network.life, c.Logger}
	if g.raft, err = raft.NewRaft(config, g.machine, g.log, votes, snapshots, transport); err != nil {
		return errors.Join(err, transport.Close())
	}
	if voters, _ := g.Members(); len(voters) == 1 && voters[0] == g.self {
		g.standNow()
	}
	return nil
}

// standNow spares the only voter its wait for a leader, in which the tree would
// have no root. Raft looks at its timer again whenever that is shortened.
func (g *Group) standNow() {
	usual := g.raft.ReloadableConfig()
	longer := usual
	longer.HeartbeatTimeout++
	longer.ElectionTimeout++
	_ = errors.Join(g.raft.ReloadConfig(longer), g.raft.ReloadConfig(usual)) // both are valid
}

func (c Config) raftConfig() *raft.Config {
	config := raft.DefaultConfig()
	config.LocalID, config.Logger = serverID(c.Self), raftLogger(c.Logger)
	config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = c.Patience, c.Patience, c.Patience
	config.SnapshotThreshold, config.TrailingLogs = math.MaxUint64, trailingEntries // see compact
	config.NoLegacyTelemetry = true
	return config
}

// Close stops the member. A leader first hands the lead to another, if it can.
func (g *Group) Close() error {
	g.Yield()
	// Raft waits for its calls to end, and one to a hung member would not.
	g.network.stop()
	g.compacting.Wait()
	return errors.Join(g.raft.Shutdown().Error(), g.log.Close())
}

// await is a future's Error, which by itself may never return once Raft shuts down.
func (g *Group) await(future raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- future.Error() }()
	select {
	case err := <-done:
		return err
	case <-g.network.life.Done():
		return raft.ErrRaftShutdown
	}
}

// Serve takes another member's connection, and returns when that has ended.
func (g *Group) Serve(conn net.Conn) { g.network.serve(conn) }

// Elections is signalled when this member gains or loses the lead.
func (g *Group) Elections() <-chan bool { return g.raft.LeaderCh() }

// Elected reports whether this member believes that it leads.
func (g *Group) Elected() bool { return g.raft.State() == raft.Leader }

// Yield hands the lead to another voter, if this member has it and there is one.
func (g *Group) Yield() {
	if g.Elected() {
		_ = g.await(g.raft.LeadershipTransfer()) // if it fails, the group elects as usual
	}
}

// Progress returns how much of the log this member has applied.
func (g *Group) Progress() uint64 { return g.raft.AppliedIndex() }
