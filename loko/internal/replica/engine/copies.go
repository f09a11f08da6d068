package engine

import (
	"maps"
	"sync"

	"github.com/loko-dns/loko/keyspace"
)

// copies holds the published states, for goroutines other than the engine's.
type copies struct {
	mu     sync.RWMutex
	states map[keyspace.ID]*keyspace.State
}

func (c *copies) put(news Copy) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if news.Evicted {
		delete(c.states, keyspace.ID(news.Object))
	} else {
		c.states[keyspace.ID(news.Object)] = news.State
	}
}

func (c *copies) all() map[keyspace.ID]*keyspace.State {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return maps.Clone(c.states)
}

// Held returns this proxy's copy of a keyspace, however old, or else the empty state.
func (e *Engine) Held(id keyspace.ID) *keyspace.State {
	e.copies.mu.RLock()
	defer e.copies.mu.RUnlock()
	if state := e.copies.states[id]; state != nil {
		return state
	}
	return keyspace.Empty(id)
}

// HeldCount returns how many keyspaces this proxy has a copy of.
func (e *Engine) HeldCount() int {
	e.copies.mu.RLock()
	defer e.copies.mu.RUnlock()
	return len(e.copies.states)
}
