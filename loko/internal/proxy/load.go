package proxy

import (
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/loko/internal/group"
	"github.com/loko-dns/loko/loko/internal/store"
)

// openFolder opens the store, which locks the data folder, and then the identity.
func (p *Proxy) openFolder() (err error) {
	var damage error
	if p.store, damage = store.Open(p.config.Data); damage != nil && !errors.Is(damage, store.ErrDamaged) {
		return damage
	}
	if p.identity, err = openIdentity(p.config.Data); err != nil || damage == nil {
		return err
	}
	switch {
	case p.refillable():
		return p.replaceStore(damage)
	case p.identity.get().Root:
		p.damage.noteStore(damage, p.config)
		return nil
	}
	return damage
}

// refillable reports whether all that the store holds is also kept elsewhere.
func (p *Proxy) refillable() bool {
	me := p.identity.get()
	return me.enrolled() && (!me.Root || group.Exists(p.config.Data))
}

// replaceStore starts again with an empty store.
func (p *Proxy) replaceStore(damage error) error {
	if p.store != nil {
		_ = p.store.Abandon() // nothing in it is wanted
	}
	aside, err := store.SetAside(p.config.Data)
	if err != nil {
		return fmt.Errorf("%w, and cannot be moved aside: %w", damage, err)
	}
	p.log.Warn("the store is damaged, and will be filled again from the tree", "moved_to", aside, "error", damage)
	p.store, err = store.Open(p.config.Data)
	return err
}

// load returns what the store holds, verified, with the directory first.
func (p *Proxy) load() ([]store.Loaded, error) {
	if p.damage.store != nil {
		return p.salvage()
	}
	loaded, err := p.loadStore()
	switch {
	case !errors.Is(err, store.ErrDamaged):
		return loaded, err
	case p.refillable():
		return nil, p.replaceStore(err)
	}
	p.damage.noteStore(err, p.config)
	_ = p.store.Abandon() // it has written nothing
	return p.salvage()
}

// salvage returns what verifies in a lone root's damaged store. The proxy must not
// act as the root with that: it would vouch for old versions, and call a lost
// keyspace empty, which invites its owner to start a second history.
func (p *Proxy) salvage() (_ []store.Loaded, err error) {
	var remains store.Remains
	if p.store, remains, err = store.Salvage(p.config.Data, p.damage.store); err != nil {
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
