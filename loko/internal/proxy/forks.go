package proxy

import (
	"cmp"
	"crypto/ed25519"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/replica/forks"
	"github.com/loko-dns/loko/loko/internal/store"
)

// save writes to the store, but never over a lost branch that is kept nowhere else.
func (p *Proxy) save(writes []store.Write) error { return p.forks.Commit(p.store, writes) }

func (c *catalog) arbiter(me identity, s *store.Store) forks.Arbiter {
	a := forks.Arbiter{Key: me.key(), Directory: c.directory}
	a.MemberKey = func(id keyspace.ID) (ed25519.PublicKey, bool) {
		member, ok := c.roster.get(id)
		return member.Key, ok
	}
	if me.Root {
		a.RestorePoint = forks.LoadRestorePoint(s)
	}
	return a
}

// nameOf returns the name of a keyspace or a member, or else its ID.
func (c *catalog) nameOf(id keyspace.ID) string {
	if id == c.tree {
		return "@directory"
	}
	member, _ := c.roster.get(id)
	admission, _, _ := c.directory().Admission(id) // the directory is whole
	return cmp.Or(member.Name, admission.Name, id.String())
}
