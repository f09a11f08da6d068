package replica

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/loko-dns/loko/loko/internal/cluster/group"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/store"
)

// A Folder is a data folder that this process has locked.
type Folder struct {
	Identity *identity.File
	// Store is nil if it is damaged. [Open] then salvages or replaces it.
	Store *store.Store

	path     string
	unopened error // the damage that kept the store from opening
}

// OpenFolder opens the store, which locks the data folder, and then the identity.
// It leaves a member's damaged store to [Open].
func OpenFolder(path string) (_ *Folder, err error) {
	f := &Folder{path: path}
	f.Store, f.unopened = store.Open(path)
	if f.unopened != nil && !errors.Is(f.unopened, store.ErrDamaged) {
		return nil, f.unopened
	}
	f.Identity, err = identity.Open(path)
	if err == nil && !f.Identity.Get().Enrolled() {
		err = f.unopened
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// Close frees the folder.
func (f *Folder) Close() error {
	if f.Store == nil {
		return nil
	}
	return f.Store.Close()
}

func (f *Folder) keepsHistory() bool { return f.Identity.Get().Root || group.Exists(f.path) }

// A loader reads a member's folder at the start.
type loader struct {
	*Folder
	me       identity.Identity
	damage   *Damage
	currency *currency
	log      *slog.Logger
}

// load returns what the store holds, verified, with the directory first.
func (f loader) load() ([]store.Loaded, error) {
	damage := f.unopened
	if damage == nil {
		loaded, err := f.loadStore()
		if !errors.Is(err, store.ErrDamaged) {
			return loaded, err
		}
		damage = err
		_ = f.Store.Abandon() // it has written nothing
	}
	if f.refillable() {
		return f.replaceStore(damage)
	}
	// A lone root must not act as the root with what is left: it would vouch for old
	// versions, and call a lost keyspace empty, which invites its owner to start a
	// second history.
	f.damage.noteStore(damage)
	return f.salvage(f.damage.store)
}

// refillable reports whether all that the store holds is also kept elsewhere.
func (f loader) refillable() bool { return !f.me.Root || group.Exists(f.path) }

// replaceStore starts a new store with what verifies in the damaged one, so that
// DNS goes on while the tree cannot be reached.
func (f loader) replaceStore(damage error) ([]store.Loaded, error) {
	loaded, err := f.salvage(damage)
	if err == nil {
		_ = f.Store.Close() // it is only a lock
	} else {
		f.log.Warn("nothing is kept of the damaged store", "error", err)
	}
	aside, err := store.SetAside(f.path)
	if err != nil {
		return nil, fmt.Errorf("%w, and cannot be moved aside: %w", damage, err)
	}
	f.log.Warn("the store is damaged, and will be filled again from the tree",
		"moved_to", aside, "keyspaces_kept", len(loaded), "error", damage)
	f.Store, err = store.Open(f.path)
	if err != nil {
		return nil, err
	}
	writes := make([]store.Write, len(loaded))
	for i, l := range loaded {
		writes[i] = store.Write{ID: l.ID, State: l.State}
	}
	if err := f.Store.Commit(writes); err != nil { // they are served from memory
		f.log.Warn("cannot write to the store", "error", err)
	}
	return loaded, nil
}

// salvage returns what verifies in a damaged store. From then on, the store's reads
// and writes fail with cause.
func (f loader) salvage(cause error) (_ []store.Loaded, err error) {
	var remains store.Remains
	f.Store, remains, err = store.Salvage(f.path, cause)
	if err != nil {
		return nil, err
	}
	_ = f.currency.confirmed.UnmarshalText(remains.Meta[confirmedKey]) // if it is lost, each head's time is used
	f.putDirectoryFirst(remains.Loaded)
	return remains.Loaded, nil
}

func (f loader) putDirectoryFirst(loaded []store.Loaded) (found bool) {
	i := slices.IndexFunc(loaded, func(l store.Loaded) bool { return l.ID == f.me.Tree })
	if i >= 0 {
		loaded[0], loaded[i] = loaded[i], loaded[0]
	}
	return i >= 0
}

func (f loader) loadStore() ([]store.Loaded, error) {
	var loaded []store.Loaded
	var damage []error
	err := f.Store.Load(func(l store.Loaded) {
		if l.Err != nil {
			damage = append(damage, l.Err)
		} else {
			loaded = append(loaded, l)
		}
	})
	if err != nil {
		return nil, err
	}
	hasDirectory := f.putDirectoryFirst(loaded)
	if f.me.Root && len(damage) > 0 {
		return nil, damage[0]
	}
	if f.me.Root && !hasDirectory {
		return nil, fmt.Errorf("%w: the tree's directory is missing", store.ErrDamaged)
	}
	for _, err := range damage {
		f.log.Warn("a keyspace on disk is damaged, and will be fetched again", "error", err)
	}
	f.currency.confirmed, err = readConfirmed(f.Store)
	if err != nil {
		return nil, err
	}
	if hasDirectory && len(damage) == 0 && !f.currency.confirmed.IsZero() {
		f.currency.declare()
	}
	return loaded, nil
}
