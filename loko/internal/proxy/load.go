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
	if !p.refillable() {
		return damage
	}
	return p.replaceStore(damage)
}

// refillable reports whether all that the store holds is also kept elsewhere.
func (p *Proxy) refillable() bool {
	me := p.identity.get()
	return me.enrolled() && (!me.Root || group.Exists(p.config.Data))
}

// replaceStore starts again with an empty store.
func (p *Proxy) replaceStore(damage error) error {
	if p.store != nil {
		_ = p.store.Close() // nothing in it is wanted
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
	loaded, err := p.loadStore()
	if errors.Is(err, store.ErrDamaged) && p.refillable() {
		return nil, p.replaceStore(err)
	}
	return loaded, err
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
	directory := slices.IndexFunc(loaded, func(l store.Loaded) bool { return l.ID == p.tree })
	if directory >= 0 {
		loaded[0], loaded[directory] = loaded[directory], loaded[0]
	} else if p.identity.get().Root && len(damage) == 0 {
		damage = append(damage, errors.New("the tree's directory is missing"))
	}
	if len(damage) > 0 && p.identity.get().Root {
		// Serving it as empty would invite its owner to start a second history.
		return nil, fmt.Errorf("the root's data in %s is not whole: restore it from a backup: %w", p.config.Data, damage[0])
	}
	for _, err := range damage {
		p.log.Warn("a keyspace on disk is damaged, and will be fetched again", "error", err)
	}
	if p.catalog.confirmed, err = readConfirmed(p.store); err != nil {
		return nil, err
	}
	if directory >= 0 && len(damage) == 0 && !p.catalog.confirmed.IsZero() {
		p.ready.declare()
	}
	return loaded, nil
}
