package proxy

import (
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/loko/internal/store"
)

// load returns what the store holds, verified, with the directory first.
func (p *Proxy) load() ([]store.Loaded, error) {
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
