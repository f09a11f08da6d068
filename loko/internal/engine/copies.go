package engine

import (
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
	if c.states == nil {
		c.states = map[keyspace.ID]*keyspace.State{}
	}
	if news.Evicted {
		delete(c.states, keyspace.ID(news.Object))
	} else {
		c.states[keyspace.ID(news.Object)] = news.State
	}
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
