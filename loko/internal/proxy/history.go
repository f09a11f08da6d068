package proxy

import (
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/revision"
)

// Revisions returns what this proxy's log holds of the way to a head.
func (p *Proxy) Revisions(head keyspace.Head, after uint64) ([]revision.Revision, error) {
	return p.store.Revisions(head, after)
}

// Heads returns the heads of the directory and of what it admits, as held here.
func (p *Proxy) Heads() []keyspace.Head {
	e, directory := p.engine.Load(), p.catalog.directory()
	admissions, _ := directory.Admissions() // the directory is whole
	heads := []keyspace.Head{directory.Head()}
	for id := range admissions {
		heads = append(heads, e.Held(id).Head())
	}
	return heads
}
