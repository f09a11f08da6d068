// Package restore writes a backup into a stopped data folder, whose proxy then starts as the only root.
package restore

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/format/backup"
	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/branch"
	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/group"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/replica/forks"
	"github.com/loko-dns/loko/loko/internal/store"
)

// A Reviver returns a change to the directory, and the identity key of a keyspace that it admits as a proxy.
type Reviver func(keyspace.Directory) (directory *keyspace.Change, member ed25519.PrivateKey, err error)

// A Result says what a restore did.
type Result struct {
	Tree  keyspace.ID `json:"tree"`
	Proxy keyspace.ID `json:"proxy"`
	// Restored counts the keyspaces taken from the backup, and Kept those of
	// which the folder had the same version or a newer one.
	Restored int `json:"restored"`
	Kept     int `json:"kept"`
	// Lost lists those that were damaged in the folder and are not in the backup.
	Lost []keyspace.ID `json:"lost,omitempty"`
	// Omitted lists the keyspaces that the backup left out, unless they are public and the folder has them.
	Omitted []keyspace.ID `json:"omitted,omitempty"`
	// Forked lists those of which the folder held another branch than the backup,
	// and Unchecked those for which the heads that could tell are gone.
	Forked    []keyspace.ID `json:"forked,omitempty"`
	Unchecked []keyspace.ID `json:"unchecked,omitempty"`
	// Branches are the files that keep the folder's copies of those, if they were replaced.
	Branches []string `json:"branches,omitempty"`
	// SetAside is where a damaged store was moved.
	SetAside string `json:"set_aside,omitempty"`
	// UnreadLog says why only a part of the root group's log could be read, if that is so.
	UnreadLog string `json:"unread_log,omitempty"`
	// Revived says that the proxy is a new member, and the only one.
	Revived bool `json:"revived"`
	// Unlisted says that the directory does not have the proxy as a member.
	Unlisted bool `json:"unlisted"`
	// Disbanded lists the other proxies that the directory names as roots.
	Disbanded []keyspace.ID `json:"disbanded,omitempty"`
}

// A restoration is a restore under way.
type restoration struct {
	Result
	identity *identity.File
	store    *store.Store
	states   map[keyspace.ID]*keyspace.State // as they are to be
	writes   []store.Write
}

// Run makes a stopped data folder that of the only root of a backup's tree.
// One that is cut short can be repeated. The lease is the longest that the old
// root gave, and revive is called if the folder is new.
func Run(b backup.Contents, spooled io.Reader, data string, lease time.Duration, revive Reviver) (_ Result, err error) {
	r := &restoration{Result: Result{Tree: b.Directory.ID(), Omitted: b.Omitted}}
	_, err = os.Lstat(data)
	made := errors.Is(err, os.ErrNotExist)
	r.identity, err = identity.Open(data)
	if err != nil {
		return Result{}, err
	}
	me := r.identity.Get()
	r.Proxy, r.Revived = me.Self, !me.Enrolled()
	switch {
	case me.Enrolled() && me.Tree != r.Tree:
		return Result{}, fmt.Errorf("the data folder %s belongs to tree %s, and the backup is of %s: check both",
			data, me.Tree, r.Tree)
	case r.Revived && revive == nil:
		return Result{}, fmt.Errorf("%s is not the data folder of a member: name one, or give the operator's key", data)
	}
	defer func() {
		if r.store != nil {
			err = errors.Join(err, r.store.Close())
		}
		if err != nil && made && r.store != nil { // its name may have been a slip
			_ = os.RemoveAll(data)
		}
	}()
	held, err := r.open(data)
	if err != nil {
		return Result{}, err
	}
	held, err = r.takeLog(held, data)
	if err != nil {
		return Result{}, err
	}
	if err := r.merge(b, held, data); err != nil {
		return Result{}, err
	}
	r.Omitted = slices.DeleteFunc(slices.Clone(r.Omitted), func(id keyspace.ID) bool {
		return r.states[id] != nil && !r.states[id].Private() // a local backup lacked it, and the folder has it
	})
	if r.Revived {
		if err := r.revive(revive); err != nil {
			return Result{}, err
		}
	}
	if err := backup.Unspool(spooled, blocks.NewFolder(data)); err != nil {
		return Result{}, err
	}
	if err := r.store.Commit(r.writes); err != nil {
		return Result{}, err
	}
	if err := forks.SaveRestorePoint(r.store, r.states); err != nil {
		return Result{}, err
	}
	if err := group.Erase(data); err != nil {
		return Result{}, err
	}
	err = r.makeRoot(lease)
	return r.Result, err
}

// open locks the folder and returns what it holds. A damaged store is replaced by
// one with all that still verifies.
func (r *restoration) open(data string) (held []store.Loaded, err error) {
	r.store, err = store.Open(data)
	if err == nil {
		err = r.store.Load(func(l store.Loaded) { held = append(held, l) })
	}
	if !errors.Is(err, store.ErrDamaged) {
		return held, err
	}
	if r.store != nil {
		_ = r.store.Close() // it is read again without bbolt
	}
	lock, remains, err := store.Salvage(data, err)
	if err != nil {
		return nil, err
	}
	_ = lock.Close() // nothing was written
	r.SetAside, err = store.SetAside(data)
	if err != nil {
		return nil, err
	}
	r.store, err = store.Open(data)
	if err != nil {
		return nil, err
	}
	var writes []store.Write
	for _, l := range remains.Loaded {
		writes = append(writes, store.Write{ID: l.ID, State: l.State})
	}
	return remains.Loaded, r.store.Commit(writes)
}

// merge works out which of the backup's states to write.
func (r *restoration) merge(b backup.Contents, held []store.Loaded, data string) error {
	wanted := maps.Clone(b.States)
	wanted[r.Tree] = b.Directory.State
	r.states = maps.Clone(wanted)
	for _, l := range held {
		saved := wanted[l.ID]
		if l.Err != nil {
			if saved == nil {
				r.Lost = append(r.Lost, l.ID)
				r.writes = append(r.writes, store.Write{ID: l.ID})
			}
			continue
		}
		keep := true
		if saved != nil {
			var err error
			keep, err = r.prefersOwn(l.State, saved, b.Lineage(saved), data)
			if err != nil {
				return err
			}
		}
		if keep {
			r.states[l.ID] = l.State
			r.Kept++
			delete(wanted, l.ID)
		}
	}
	for id, state := range wanted {
		r.writes = append(r.writes, store.Write{ID: id, State: state, Lineage: b.Lineage(state)})
	}
	r.Restored = len(wanted)
	return nil
}

// prefersOwn chooses between the folder's copy and the backup's: the later one,
// unless they are of two branches. Then the backup wins. A copy that is replaced
// without proof that nothing goes with it is kept as a lost branch.
func (r *restoration) prefersOwn(own, saved *keyspace.State, savedLineage lineage.Chain, data string) (bool, error) {
	ahead := own.Version() >= saved.Version()
	relation := savedLineage.Compare(own.Version(), own.History())
	if ahead {
		chain, _ := r.store.Lineage(own.Head(), store.LineageQuery{Since: saved.Version()}) // fewer heads prove less
		relation = chain.Compare(saved.Version(), saved.History())
		if relation == lineage.Unknown && own.Succeeds(saved) != nil {
			relation = lineage.Forks // it is under a retired key
		}
	}
	switch relation {
	case lineage.Descends:
		return ahead, nil
	case lineage.Unknown:
		r.Unchecked = append(r.Unchecked, own.ID())
		if ahead {
			return true, nil
		}
	default:
		r.Forked = append(r.Forked, own.ID())
	}
	path, err := branch.Keep(data, own)
	if err != nil {
		return false, fmt.Errorf("keep the folder's own version of keyspace %s, which the backup replaces: %w",
			own.ID(), err)
	}
	r.Branches = append(r.Branches, path)
	return false, nil
}

func (r *restoration) directory() keyspace.Directory {
	return keyspace.Directory{State: r.states[r.Tree]}
}

// revive enrols a new proxy. It describes itself in full when it starts.
func (r *restoration) revive(revive Reviver) error {
	change, admitted, err := revive(r.directory())
	if err != nil {
		return err
	}
	directory, err := r.directory().Apply(change)
	if err != nil {
		return fmt.Errorf("admit a new proxy: %w", err)
	}
	key := keyspace.Certify(admitted, r.identity.Get().Key(), 1)
	_, member, err := keyspace.Empty(key.Keyspace()).Sign(key, []keyspace.Edit{keyspace.Member{}.Edit()},
		keyspace.SignOptions{Time: time.Now(), Admission: directory.Version()})
	if err != nil {
		return err
	}
	r.Proxy, r.states[r.Tree], r.states[member.ID()] = member.ID(), directory, member
	r.writes = append(r.writes,
		store.Write{ID: r.Tree, State: directory, Changes: []*keyspace.Change{change}},
		store.Write{ID: member.ID(), State: member})
	return nil
}

// makeRoot makes the folder's proxy the only root.
func (r *restoration) makeRoot(lease time.Duration) error {
	roots, _ := r.directory().Roots() // the directory is whole
	_, admitted, _ := r.directory().Admission(r.Proxy)
	r.Disbanded = slices.DeleteFunc(roots, func(id keyspace.ID) bool { return id == r.Proxy })
	r.Unlisted = !admitted || r.states[r.Proxy] == nil
	return r.identity.Update(func(i *identity.Identity) {
		i.Tree, i.Self, i.Parent, i.Root = r.Tree, r.Proxy, nil, true
		i.Restored, i.Disbanded = !r.Revived, r.Disbanded // nobody can be ahead of a revived tree
		i.Outdated = false
		// The old root's term is unknown, but terms rise more slowly than seconds.
		i.Term = max(i.Term, uint32(time.Now().Unix()))
		i.LongestLease = max(i.LongestLease, lease)
	})
}
