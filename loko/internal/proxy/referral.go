package proxy

import (
	"context"

	"github.com/loko-dns/loko/internal/format/httpapi"
)

// Refer gives the proxy's load, and the members that a client may use in its place.
func (p *Proxy) Refer(ctx context.Context) httpapi.Referral {
	var members []httpapi.Peer
	for _, member := range p.catalog.roster.all() {
		members = append(members, httpapi.Peer{ID: member.ID, Member: member.Member})
	}
	e := p.engine.Load()
	return httpapi.Referral{
		Tree: p.tree, ID: p.self, WaitMicros: e.Backlog(ctx).Microseconds(),
		Ready: p.Ready() == nil && e.Leased(), Proxies: httpapi.Shortlist(members, p.self, p.config.Region),
	}
}
