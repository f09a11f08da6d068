package proxy

import (
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/loko/internal/cluster/group"
	"github.com/loko-dns/loko/loko/internal/store"
)

// openFolder opens the store, which locks the data folder, and then the identity.
// It leaves a member's damaged store to load.
func (p *Proxy) openFolder() (err error) {
	p.store, p.unopened = store.Open(p.config.Data)
	if p.unopened != nil && !errors.Is(p.unopened, store.ErrDamaged) {
		return p.unopened
	}
	if p.identity, err = openIdentity(p.config.Data); err != nil || p.identity.get().enrolled() {
		return err
	}
	return p.unopened
}

// load returns what the store holds, verified, with the directory first.
func (p *Proxy) load() ([]store.Loaded, error) {
	damage := p.unopened
	if damage == nil {
		loaded, err := p.loadStore()
		if !errors.Is(err, store.ErrDamaged) {
			return loaded, err
		}
		damage = err
		_ = p.store.Abandon() // it has written nothing
	}
	if p.refillable() {
		return p.replaceStore(damage)
	}
	// A lone root must not act as the root with what is left: it would vouch for old
	// versions, and call a lost keyspace empty, which invites its owner to start a
	// second history.
	p.damage.noteStore(damage, p.config)
	return p.salvage(p.damage.store)
}

// refillable reports whether all that the store holds is also kept elsewhere.
func (p *Proxy) refillable() bool { return !p.identity.get().Root || group.Exists(p.config.Data) }

// replaceStore starts a new store with what verifies in the damaged one, so that
// DNS goes on while the tree cannot be reached.
func (p *Proxy) replaceStore(damage error) ([]store.Loaded, error) {
	loaded, err := p.salvage(damage)
	if err == nil {
		_ = p.store.Close() // it is only a lock
	} else {
		p.log.Warn("nothing is kept of the damaged store", "error", err)
	}
	aside, err := store.SetAside(p.config.Data)
	if err != nil {
		return nil, fmt.Errorf("%w, and cannot be moved aside: %w", damage, err)
	}
	p.log.Warn("the store is damaged, and will be filled again from the tree",
		"moved_to", aside, "keyspaces_kept", len(loaded), "error", damage)
	if p.store, err = store.Open(p.config.Data); err != nil {
		return nil, err
	}
	writes := make([]store.Write, len(loaded))
	for i, l := range loaded {
		writes[i] = store.Write{ID: l.ID, State: l.State}
	}
	if err := p.store.Commit(writes); err != nil { // they are served from memory
		p.log.Warn("cannot write to the store", "error", err)
	}
	return loaded, nil
}

// salvage returns what verifies in a damaged store. From then on, the store's reads
// and writes fail with cause.
func (p *Proxy) salvage(cause error) (_ []store.Loaded, err error) {
	var remains store.Remains
	if p.store, remains, err = store.Salvage(p.config.Data, cause); err != nil {
		return nil, err
	}
	_ = p.catalog.confirmed.UnmarshalText(remains.Meta[confirmedKey]) // if it is lost, each head's time is used
	p.putDirectoryFirst(remains.Loaded)
	return remains.Loaded, nil
}

func (p *Proxy) putDirectoryFirst(loaded []store.Loaded) (found bool) {
	i := slices.IndexFunc(loaded, func(l store.Loaded) bool { return l.ID == p.tree })
	if i >= 0 {
		loaded[0], loaded[i] = loaded[i], loaded[0]
	}
	return i >= 0
}

func (p *Proxy) loadStore() ([]store.Loaded, error) {
	var loaded []store.Loaded
	var damage []error
	err := p.store.Load(func(l store.Loaded) {
		if l.Err != nil {
			damage = append(damage, l.Err)
		} else {
			loaded = append(loaded, l)
		}
	})
	if err != nil {
		return nil, err
	}
	hasDirectory := p.putDirectoryFirst(loaded)
	if p.identity.get().Root && len(damage) > 0 {
		return nil, damage[0]
	}
	if p.identity.get().Root && !hasDirectory {
		return nil, fmt.Errorf("%w: the tree's directory is missing", store.ErrDamaged)
	}
	for _, err := range damage {
		p.log.Warn("a keyspace on disk is damaged, and will be fetched again", "error", err)
	}
	if p.catalog.confirmed, err = readConfirmed(p.store); err != nil {
		return nil, err
	}
	if hasDirectory && len(damage) == 0 && !p.catalog.confirmed.IsZero() {
		p.ready.declare()
	}
	return loaded, nil
}
