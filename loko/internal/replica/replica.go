// Package replica holds a proxy's copies of the tree's keyspaces.
//
// [Open] loads a [Folder] and builds the engine, and [Replica.Start] runs it. A
// change comes in through [Directory.Admit], at entry and again at commit. Once it
// is verified it leaves the engine once, by the apply stage, which passes it to
// DNS's [Index], the [Directory] and the roster.
package replica

import (
	"crypto/ed25519"
	"log/slog"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/loko/internal/dns/question"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
	"github.com/loko-dns/loko/loko/internal/replica/forks"
	"github.com/loko-dns/loko/loko/internal/store"
	"github.com/loko-dns/loko/loko/internal/store/archive"
	"github.com/loko-dns/loko/loko/internal/turns"
	"github.com/loko-dns/loko/overlay"
)

// MaxLease is the longest lease that a root may give.
const MaxLease = time.Minute

// Config describes a replica.
type Config struct {
	Region     string
	Lease      time.Duration
	CacheLimit int
	Migration  overlay.Migration
	History    archive.Limits
	// Committed and Submitted are as in [engine.Config].
	Committed, Submitted func(time.Duration, error)
	Log                  *slog.Logger
}

// A Replica is a member's engine, and what follows from the copies that it holds.
// Its fields never change.
type Replica struct {
	Self      keyspace.ID
	Engine    *engine.Engine
	Directory *Directory
	Roster    *roster.Roster
	Store     *store.Store
	Disk      *Disk
	Archive   *archive.Archive
	Forks     *forks.Recorder
	Damage    *Damage
	Turns     *turns.Table

	config   Config
	identity *identity.File
	currency *currency
	term     *loneTerm
	preparer *preparer
}

// Open verifies what a member's folder holds, and returns a replica and the state to start it in.
func Open(f *Folder, c Config) (_ *Replica, initial engine.InitialState, err error) {
	me := f.Identity.Get()
	load := loader{Folder: f, me: me, damage: &Damage{data: f.path, logger: c.Log}, currency: newCurrency(), log: c.Log}
	initial.Loaded, err = load.load()
	if err != nil {
		return nil, initial, err
	}
	members := roster.New()
	directory := newDirectory(me.Tree, c.Region, members)
	recorder := forks.NewRecorder(f.path, c.Log, directory.nameOf)
	disk := newDisk(f, recorder, directory, c)
	writers := new(turns.Table)
	history := archive.New(f.path, c.History, f.Store.Recent, c.Log)
	archiver := newArchiver(history, f.Identity, initial.Loaded)
	ahead := &preparer{disk: disk, directory: directory, store: f.Store, archive: history, keepsHistory: f.keepsHistory}
	term := &loneTerm{identity: f.Identity}
	if err := disk.Err(); err != nil {
		c.Log.Error("cannot write to the data folder", "error", err)
	}
	commit := func(writes []store.Write) error {
		if err := term.save(); err != nil {
			return disk.space.Note(err)
		}
		return disk.Commit(writes)
	}
	r := &Replica{
		Archive: history, Disk: disk, term: term,
		Self: me.Self, Directory: directory, Roster: members, Store: f.Store, Forks: recorder, Damage: load.damage,
		config: c, identity: f.Identity, currency: load.currency, Turns: writers, preparer: ahead,
		Engine: engine.New(engine.Config{
			Self: me.Self, Tree: me.Tree, Region: c.Region, Lease: c.Lease,
			CacheLimit: c.CacheLimit, Migration: c.Migration,
			Admit: directory.admitChange, InTurn: writers.Admit,
			Readmit: directory.readmits, Arbiter: directory.arbiter(me, f.Store),
			Forked: recorder.Report, Stranded: recorder.Stranded, Lineage: f.Store.Lineage,
			Prepare:   ahead.prepare,
			Prove:     question.Prove,
			Commit:    archiver.around(notingRemovals(f.Identity, commit)),
			Probation: logProbations(c.Log, members),
			Committed: c.Committed, Submitted: c.Submitted, Logger: c.Log,
		}),
	}
	if me.Root && me.Outdated {
		r.Damage.NoteOutdatedRoot()
	}
	if me.Root && !r.Damage.StoreLost() {
		initial.Root = r.LoneRoot()
	}
	return r, initial, nil
}

// Start runs the engine, and returns once the index has all that was loaded.
func (r *Replica) Start(initial engine.InitialState, index Index) {
	r.preparer.index.Store(&index)
	r.Engine.Start(initial, applyStage{index, r.Directory, r.Roster, r.currency, r.Engine.Disown})
}

func (d *Directory) arbiter(me identity.Identity, s *store.Store) forks.Arbiter {
	a := forks.Arbiter{Key: me.Key(), Directory: d.State}
	a.MemberKey = func(id keyspace.ID) (ed25519.PublicKey, bool) {
		member, ok := d.roster.Get(id)
		return member.Key, ok
	}
	if me.Root {
		a.RestorePoint = forks.LoadRestorePoint(s)
	}
	return a
}

// LoneRoot begins a term of the only root there is.
func (r *Replica) LoneRoot() *engine.Root {
	return &engine.Root{Term: r.term.begin(), Wait: r.identity.Get().LongestLease, Hold: r.Hold()}
}

// Restart gives the engine a new role. The new node knows no past lease, so the
// index is told of the last: stale answers count toward the SOA expiry from it.
func (r *Replica) Restart(begin func(held map[keyspace.ID]*keyspace.State) engine.InitialState) {
	r.Engine.Restart(func(held map[keyspace.ID]*keyspace.State) engine.InitialState {
		if leased := r.currency.lastLeased.Load(); leased != nil {
			r.currency.confirmed = *leased
		}
		return begin(held)
	})
}

// Hold is how long a restored root commits nothing: long enough for a proxy to
// give up on a silent link, and then to find the root.
func (r *Replica) Hold() time.Duration {
	me := r.identity.Get()
	if !me.Restored {
		return 0
	}
	return 2 * max(r.config.Lease, me.LongestLease, engine.MinSilence)
}

// Expelled reports whether the directory has admitted a proxy, and no longer does.
func (r *Replica) Expelled(id keyspace.ID) bool {
	own, directory := r.Engine.Held(id), r.Directory.State()
	_, admitted, _ := directory.Admission(id) // the directory is whole
	return own.Version() > 0 && directory.Version() >= own.Head().Admission && !admitted
}
