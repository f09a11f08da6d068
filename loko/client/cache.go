package client

import "sync"

// maxCached bounds the zones whose place in the directory a client remembers, and
// the private keyspaces whose credential it does.
const maxCached = 1024

// A cache saves requests, so it may forget: it is emptied when it is full.
// The zero value is ready for concurrent use.
type cache[K comparable, V any] struct {
	mu      sync.Mutex
	entries map[K]V
}

func (c *cache[K, V]) get(key K) (V, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	value, ok := c.entries[key]
	return value, ok
}

func (c *cache[K, V]) put(key K, value V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.entries == nil || len(c.entries) >= maxCached {
		c.entries = map[K]V{}
	}
	c.entries[key] = value
}
