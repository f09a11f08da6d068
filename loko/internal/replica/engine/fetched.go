package engine

import "github.com/loko-dns/loko/keyspace"

// Fetched sums up the large keyspaces of which the proxy has taken a copy where it had none.
type Fetched struct {
	Count int
	Bytes int64
	Last  keyspace.ID
}

// DrainFetched returns those since the last call.
func (e *Engine) DrainFetched() Fetched {
	return query(e, func() Fetched {
		fetched := e.fetched
		e.fetched = Fetched{}
		return fetched
	})
}

// noteFetched is given a copy before it is published.
func (e *Engine) noteFetched(c Copy) {
	if c.Evicted || e.root != nil {
		return
	}
	if id, size := c.State.ID(), c.State.Tree().Size(); size >= slowToSave && e.Held(id).Version() == 0 {
		e.fetched = Fetched{e.fetched.Count + 1, e.fetched.Bytes + size, id}
	}
}
