package proxy

import (
	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
)

// Revisions returns what this proxy's log holds of the way to a head.
func (p *Proxy) Revisions(head keyspace.Head, after uint64) ([]revision.Revision, error) {
	return p.store.Revisions(head, after)
}

// Lineage returns a head, and those that this proxy keeps of the way to it.
func (p *Proxy) Lineage(head keyspace.Head, since, atLeast uint64) (lineage.Chain, error) {
	return p.store.Lineage(head, store.LineageQuery{Since: since, AtLeast: atLeast})
}

// Copies returns the directory and what it admits, as held here.
func (p *Proxy) Copies() []*keyspace.State {
	e, directory := p.engine.Load(), p.catalog.directory()
	admissions, _ := directory.Admissions() // the directory is whole
	copies := []*keyspace.State{directory.State}
	for id := range admissions {
		copies = append(copies, e.Held(id))
	}
	return copies
}
