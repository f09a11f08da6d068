package enroll

import (
	"github.com/loko-dns/loko/internal/format/invite"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
)

// Hint returns where Join says that some member is, for a proxy that has lost the others.
// It has a key only if it comes from an invite, and no address if Join gives none.
func (c Config) Hint() roster.Peer {
	if invite.IsAddress(c.Join) {
		return roster.Peer{Member: keyspace.Member{Overlay: c.Join}}
	}
	v, _ := invite.Parse(c.Join)
	return roster.Peer{Key: v.Key, Member: keyspace.Member{Overlay: v.Addr}}
}
