package proxy

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/format/backup"
	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/branch"
	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/group"
	"github.com/loko-dns/loko/loko/internal/replica/forks"
	"github.com/loko-dns/loko/loko/internal/store"
)

// RestoreConfig is loko.RestoreConfig, which says what the fields mean.
type RestoreConfig struct {
	Data   string
	Lease  time.Duration
	Revive func(keyspace.Directory) (directory *keyspace.Change, member ed25519.PrivateKey, err error)
}

// A RestoreResult says what a restore did.
type RestoreResult struct {
	Tree  keyspace.ID `json:"tree"`
	Proxy keyspace.ID `json:"proxy"`
	// Restored counts the keyspaces taken from the backup, and Kept those of
	// which the folder had the same version or a newer one.
	Restored int `json:"restored"`
	Kept     int `json:"kept"`
	// Lost lists those that were damaged in the folder and are not in the backup.
	Lost []keyspace.ID `json:"lost,omitempty"`
	// Omitted lists the private keyspaces that the backup left out.
	Omitted []keyspace.ID `json:"omitted,omitempty"`
	// Forked lists those of which the folder held another branch than the backup,
	// and Unchecked those for which the heads that could tell are gone.
	Forked    []keyspace.ID `json:"forked,omitempty"`
	Unchecked []keyspace.ID `json:"unchecked,omitempty"`
	// Branches are the files that keep the folder's copies of those, if they were replaced.
	Branches []string `json:"branches,omitempty"`
	// SetAside is where a damaged store was moved.
	SetAside string `json:"set_aside,omitempty"`
	// Revived says that the proxy is a new member, and the only one.
	Revived bool `json:"revived"`
	// Unlisted says that the directory does not have the proxy as a member.
	Unlisted bool `json:"unlisted"`
	// Disbanded lists the other proxies that the directory names as roots.
	Disbanded []keyspace.ID `json:"disbanded,omitempty"`
}

// A restoration is a restore under way.
type restoration struct {
	RestoreResult
	identity *identityFile
	store    *store.Store
	states   map[keyspace.ID]*keyspace.State // as they are to be
	writes   []store.Write
}

// Restore makes a stopped data folder that of the only root of a backup's tree.
// One that is cut short can be repeated.
func Restore(b backup.Contents, spooled io.Reader, c RestoreConfig) (_ RestoreResult, err error) {
	config := Config{Data: c.Data, Lease: c.Lease}.withDefaults()
	if err := config.check(); err != nil {
		return RestoreResult{}, err
	}
	r := &restoration{RestoreResult: RestoreResult{Tree: b.Directory.ID(), Omitted: b.Omitted}}
	if r.identity, err = openIdentity(c.Data); err != nil {
		return RestoreResult{}, err
	}
	me := r.identity.get()
	switch r.Proxy, r.Revived = me.Self, !me.enrolled(); {
	case me.enrolled() && me.Tree != r.Tree:
		return RestoreResult{}, fmt.Errorf("the data folder %s belongs to tree %s, and the backup is of %s: check both", c.Data, me.Tree, r.Tree)
	case r.Revived && c.Revive == nil:
		return RestoreResult{}, fmt.Errorf("%s is not the data folder of a member: name one, or give the operator's key", c.Data)
	}
	defer func() {
		if r.store != nil {
			err = errors.Join(err, r.store.Close())
		}
	}()
	held, err := r.open(c.Data)
	if err != nil {
		return RestoreResult{}, err
	}
	if err := r.merge(b, held, c.Data); err != nil {
		return RestoreResult{}, err
	}
	if r.Revived {
		if err := r.revive(c); err != nil {
			return RestoreResult{}, err
		}
	}
	if err := backup.Unspool(spooled, blocks.NewFolder(c.Data)); err != nil {
		return RestoreResult{}, err
	}
	if err := r.store.Commit(r.writes); err != nil {
		return RestoreResult{}, err
	}
	if err := forks.SaveRestorePoint(r.store, r.states); err != nil {
		return RestoreResult{}, err
	}
	if err := group.Erase(c.Data); err != nil {
		return RestoreResult{}, err
	}
	err = r.crown(config.Lease)
	return r.RestoreResult, err
}

// open locks the folder and returns what it holds. A damaged store is replaced by
// one with all that still verifies.
func (r *restoration) open(data string) (held []store.Loaded, err error) {
	if r.store, err = store.Open(data); err == nil {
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
	if r.SetAside, err = store.SetAside(data); err != nil {
		return nil, err
	}
	if r.store, err = store.Open(data); err != nil {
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
			if keep, err = r.prefersOwn(l.State, saved, b.Lineage(saved), data); err != nil {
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
		return false, fmt.Errorf("keep the folder's own version of keyspace %s, which the backup replaces: %w", own.ID(), err)
	}
	r.Branches = append(r.Branches, path)
	return false, nil
}

func (r *restoration) directory() keyspace.Directory {
	return keyspace.Directory{State: r.states[r.Tree]}
}

// revive enrols a new proxy. It describes itself in full when it starts.
func (r *restoration) revive(c RestoreConfig) error {
	change, admitted, err := c.Revive(r.directory())
	if err != nil {
		return err
	}
	directory, err := r.directory().Apply(change)
	if err != nil {
		return fmt.Errorf("admit a new proxy: %w", err)
	}
	key := keyspace.Certify(admitted, r.identity.get().key(), 1)
	_, member, err := keyspace.Empty(key.Keyspace()).Sign(key, []keyspace.Edit{keyspace.Member{}.Edit()},
		keyspace.SignOptions{Time: time.Now(), Admission: directory.Version()})
	if err != nil {
		return err
	}
	r.Proxy, r.states[r.Tree], r.states[member.ID()] = member.ID(), directory, member
	r.writes = append(r.writes,
		store.Write{ID: r.Tree, State: directory, Changes: []*keyspace.Change{change}}, store.Write{ID: member.ID(), State: member})
	return nil
}

// crown makes the folder's proxy the only root.
func (r *restoration) crown(lease time.Duration) error {
	roots, _ := r.directory().Roots() // the directory is whole
	_, admitted, _ := r.directory().Admission(r.Proxy)
	r.Disbanded = slices.DeleteFunc(roots, func(id keyspace.ID) bool { return id == r.Proxy })
	r.Unlisted = !admitted || r.states[r.Proxy] == nil
	return r.identity.update(func(i *identity) {
		i.Tree, i.Self, i.Parent, i.Root = r.Tree, r.Proxy, nil, true
		i.Restored, i.Disbanded = !r.Revived, r.Disbanded // nobody can be ahead of a revived tree
		// The old root's term is unknown, but terms rise more slowly than seconds.
		i.Term = max(i.Term, uint32(time.Now().Unix()))
		i.LongestLease = max(i.LongestLease, lease)
	})
}

// awaitsDisbanding reports whether the directory still names members of the root
// group that a restore replaced. Founding a group then would draw them in, with
// logs that are of another one.
func (p *Proxy) awaitsDisbanding() bool {
	disbanded := p.identity.get().Disbanded
	if len(disbanded) == 0 {
		return false
	}
	roots, _ := p.catalog.directory().Roots() // the directory is whole
	if slices.ContainsFunc(roots, func(id keyspace.ID) bool { return slices.Contains(disbanded, id) }) {
		return true
	}
	return p.identity.update(func(i *identity) { i.Disbanded = nil }) != nil
}
