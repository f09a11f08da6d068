// Package group keeps the root's keyspaces on several proxies, with Raft.
//
// The log holds the batches that a lone root would write to its disk. Whoever
// leads the group is the overlay's root, and the other members are ordinary
// proxies of the tree that also keep this log.
//
// Raft assumes that a disk returns what was written. So every entry is checked
// when it is read or received, and a member that finds its own files damaged falls
// silent. After [Reset] it fetches the log again, and votes only once it has it.
// A member whose disk hangs falls silent too, until the disk responds.
package group

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store/stall"
)

const (
	snapshotsKept = 1
	// rpcTimeout is how long a call may go without progress.
	rpcTimeout = 30 * time.Second
	// never is the patience of a member that must not stand for election.
	never = 100 * 365 * 24 * time.Hour
)

// Config describes one member.
type Config struct {
	// Data is the proxy's data folder.
	Data string
	Self keyspace.ID
	// Patience is how long a silent leader is waited for.
	Patience time.Duration
	// DiskPatience, unless it is zero, is how long a small write may take before the disk counts as hung.
	DiskPatience time.Duration
	// Dial connects to another member. See [FirstReleaseConn].
	Dial func(context.Context, keyspace.ID) (net.Conn, error)
	// Held returns the proxy's own copy of a keyspace, whose memory is shared if
	// it is the version that the log leads to.
	Held func(keyspace.ID) *keyspace.State
	// Applied, unless it is nil, is told of the changes in each entry, with the state before
	// them and the time of the entry. After a start, it is told again of those in the log.
	Applied func(before *keyspace.State, changes []*keyspace.Change, at time.Time)
	// Staged, unless it is nil, is given each large change that has come whole from the
	// leader, ahead of its commit, which may never come.
	Staged func(*keyspace.Change)
	Logger *slog.Logger
}

// A Group is one member's part in the group.
type Group struct {
	self      keyspace.ID
	raft      *raft.Raft
	log       *logStore
	network   *network
	gate      *gate
	machine   *machine
	sequencer *sequencer
	alarm     *alarm
	mute      *mute
	patience  time.Duration
	logger    *slog.Logger
	running   sync.WaitGroup
	reloading sync.Mutex
}

// Open starts a member. One with no log waits for the leader to add it. If the
// member's files are damaged, it leaves them as they are and returns [ErrDamaged].
func Open(c Config) (*Group, error) {
	g := &Group{self: c.Self, network: newNetwork(c), machine: newMachine(c.Held), logger: c.Logger}
	g.mute = newMute(c)
	g.patience = c.Patience
	g.alarm = &alarm{silence: g.network.stop}
	g.machine.failed = g.cannotApply
	g.machine.applied = c.Applied
	g.sequencer = newSequencer(g.machine)
	g.sequencer.staged = c.Staged
	err := g.start(c)
	if err == nil {
		return g, nil
	}
	g.network.stop()
	if g.log != nil {
		err = errors.Join(err, g.log.Close())
	}
	if damage := g.Damage(); damage != nil { // Raft's own error leaves out the cause
		err = damage
	}
	if errors.Is(err, ErrDamaged) {
		return nil, err
	}
	return nil, fmt.Errorf("open the root group's log in %s: %w", filepath.Join(c.Data, folderName), err)
}

func (g *Group) start(c Config) error {
	files, err := openFolder(c, g.alarm)
	if err != nil {
		return err
	}
	g.log = files.log
	g.log.disk = &stall.Watch{Limit: c.DiskPatience, Changed: g.mute.diskChanged}
	config := c.raftConfig()
	if files.catchingUp {
		// It may replay the log of a time when it was the only voter, and could then elect itself.
		config.HeartbeatTimeout, config.ElectionTimeout = never, never
	}
	g.gate = newGate(g.network, g.mute, config, c.Logger)
	g.gate.catchingUp.Store(files.catchingUp)
	g.gate.caughtUp = func() error { return g.resumeVoting(files.dir, c.Patience) }
	votes := retryingStore{files.votes, g.network.life, c.Logger}
	started := make(chan struct{}) // Raft may call before NewRaft has returned
	defer close(started)
	transport := &backoffGuard{gate: g.gate, pause: c.Patience / 2, answered: map[raft.ServerID]time.Time{}}
	transport.replicates = func(to raft.ServerID, term uint64) bool {
		<-started
		return g.replicates(to, term)
	}
	if g.raft, err = raft.NewRaft(config, g.sequencer, g.log, votes, files.snapshots, transport); err != nil {
		return errors.Join(err, g.gate.Close())
	}
	if voters, _ := g.Members(); len(voters) == 1 && voters[0] == g.self && !files.catchingUp {
		g.standNow()
	}
	g.running.Go(g.gate.run)
	g.running.Go(g.compact)
	return nil
}

func (g *Group) replicates(to raft.ServerID, term uint64) bool {
	servers := g.raft.GetConfiguration().Configuration().Servers
	isMember := slices.ContainsFunc(servers, func(s raft.Server) bool { return s.ID == to })
	return isMember && g.raft.State() == raft.Leader && g.raft.CurrentTerm() == term
}

// cannotApply takes an entry or snapshot that does not fit the log for damage,
// unless it comes from a later release.
func (g *Group) cannotApply(err error) {
	if errors.Is(err, keyspace.ErrUnsupported) {
		g.logger.Error("this proxy cannot lead the root group until it is upgraded", "error", err)
		return
	}
	_ = g.alarm.raise(damaged("%w", err))
}

func (g *Group) resumeVoting(dir string, patience time.Duration) error {
	if err := markCaughtUp(dir); err != nil {
		return err
	}
	return g.reload(func(c *raft.ReloadableConfig) { c.HeartbeatTimeout, c.ElectionTimeout = patience, patience })
}

// standNow spares the only voter its wait for a leader, in which the tree would
// have no root. Raft looks at its timer again whenever that is shortened.
func (g *Group) standNow() {
	for _, step := range []time.Duration{1, -1} {
		_ = g.reload(func(c *raft.ReloadableConfig) { // both are valid
			c.HeartbeatTimeout += step
			c.ElectionTimeout += step
		})
	}
}

func (g *Group) reload(change func(*raft.ReloadableConfig)) error {
	g.reloading.Lock()
	defer g.reloading.Unlock()
	config := g.raft.ReloadableConfig()
	change(&config)
	return g.raft.ReloadConfig(config)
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
	g.running.Wait()
	g.prepareDowngrade()
	defer g.sequencer.backlog.wait()
	return errors.Join(g.raft.Shutdown().Error(), g.log.Close())
}

// await is a future's Error, which by itself may never return once Raft shuts down.
func (g *Group) await(future raft.Future) error { return g.call(future.Error) }

// call waits for a call to Raft, unless the member stops or its disk hangs.
func (g *Group) call(f func() error) error {
	audible := g.mute.period()
	if audible.Err() != nil {
		return errMuted
	}
	done := make(chan error, 1)
	go func() { done <- f() }()
	select {
	case err := <-done:
		return err
	case <-audible.Done():
		return errMuted
	case <-g.network.life.Done():
		return raft.ErrRaftShutdown
	}
}

// Serve takes another member's connection, and returns when that has ended.
func (g *Group) Serve(conn net.Conn) { g.network.serve(conn) }

// Elections is signalled when this member gains or loses the lead.
func (g *Group) Elections() <-chan bool { return g.raft.LeaderCh() }

// Elected reports whether this member believes that it leads.
func (g *Group) Elected() bool {
	return g.raft.State() == raft.Leader && g.Damage() == nil && !g.mute.muted()
}

// Yield hands the lead to another voter, if this member has it and there is one.
func (g *Group) Yield() {
	if g.Elected() {
		_ = g.await(g.raft.LeadershipTransfer()) // if it fails, the group elects as usual
	}
}

// HandTo hands the lead to a voter. It returns once this member has lost the lead,
// or after [Config.Patience] with an error.
func (g *Group) HandTo(heir keyspace.ID) error {
	return g.await(g.raft.LeadershipTransferToServer(serverID(heir), serverAddress(heir)))
}

// NotVoting says why the group could not count on this member now, if it could not.
func (g *Group) NotVoting() error {
	voters, _ := g.Members()
	switch {
	case g.Damage() != nil:
		return g.Damage()
	case g.mute.muted():
		return errMuted
	case g.CatchingUp() || !slices.Contains(voters, g.self):
		return errors.New("it is still fetching the root group's log")
	case !g.Elected() && !g.gate.currentWithin(3*g.patience):
		return errors.New("it lacks the end of the root group's log: the leader has not reached it, or it cannot write")
	}
	return nil
}

// CatchingUp reports whether this member is new, or was [Reset], and has yet to
// fetch the leader's log. Until then it neither votes nor stands.
func (g *Group) CatchingUp() bool { return g.gate.catchingUp.Load() }

// Progress returns how much of the log this member has applied. It is zero while
// the member cannot vote, so that no leader counts on it for a quorum.
func (g *Group) Progress() uint64 {
	if g.CatchingUp() || g.Damage() != nil || g.mute.muted() {
		return 0
	}
	return g.raft.AppliedIndex()
}
