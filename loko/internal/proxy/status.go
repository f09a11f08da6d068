package proxy

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/format/branch"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

const (
	// maxListed bounds the keyspaces in a status, each of which costs a request.
	maxListed     = 1000
	locateTimeout = 2 * time.Second
)

// Status describes the proxy and, if locate is set, the tree's keyspaces.
func (p *Proxy) Status(ctx context.Context, locate bool) httpapi.Status {
	e, me := p.engine.Load(), p.member(p.self)
	place := e.Status()
	status := httpapi.Status{
		ID: p.self, Tree: p.tree, Name: me.Name, Region: me.Region, Overlay: me.Overlay, DNS: me.DNS,
		NodeKey: p.identity.get().publicKey(), Root: place.Root, Leased: place.Leased,
		Path: p.describe(place.Path), Children: p.describe(place.Children),
		Held: e.HeldCount(), Zones: int(p.catalog.zones.Load()), Counters: p.frontend.Counters(),
	}
	maps.Copy(status.Counters, place.Counters)
	lost := branch.List(p.config.Data)
	status.LostBranches = lost[:min(len(lost), maxListed)]
	for _, member := range p.catalog.roster.all() {
		status.Members = append(status.Members, httpapi.Peer{ID: member.ID, Member: member.Member})
	}
	status.Roots, status.Removed = p.describe(p.catalog.roots()), p.removed.Load()
	if err := p.damage.err(); err != nil {
		status.Damage = err.Error()
	}
	if locate && place.Leased && len(place.Path) > 0 {
		if r, _ := p.askRoot(ctx, place.Path[0]); r.Leads { // a root that does not answer has no voters to show
			status.Voters = r.Voters
		}
	}
	if locate {
		status.Keyspaces = p.keyspaces(ctx)
	}
	return status
}

func (p *Proxy) describe(ids []keyspace.ID) (peers []httpapi.Peer) {
	for _, id := range ids {
		member, _ := p.catalog.roster.get(id)
		peers = append(peers, httpapi.Peer{ID: id, Member: member.Member})
	}
	return peers
}

func (p *Proxy) keyspaces(ctx context.Context) (list []httpapi.KeyspaceStatus) {
	admissions, _ := p.catalog.directory().Admissions() // the directory is whole
	for id, a := range admissions {
		if a.Kind != keyspace.KindProxy {
			list = append(list, httpapi.KeyspaceStatus{ID: id, Name: a.Name})
		}
	}
	slices.SortFunc(list, func(a, b httpapi.KeyspaceStatus) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), bytes.Compare(a.ID[:], b.ID[:]))
	})
	list = list[:min(len(list), maxListed)]

	ctx, cancel := context.WithTimeout(ctx, locateTimeout)
	defer cancel()
	e := p.engine.Load()
	subscribed := e.Subscribed()
	var asking sync.WaitGroup
	for i := range list {
		k := &list[i]
		if held := e.Held(k.ID); held.Private() {
			k.Version, k.Policy, k.Subscribed = held.Version(), "access=private", subscribed[k.ID]
		} else if held.Version() > 0 {
			policy, _ := held.Policy()
			k.Version, k.History, k.Policy, k.Subscribed = held.Version(), held.History(), policy.String(), subscribed[k.ID]
			k.SignaturesExpire, _ = rrset.Expiry(held.Tree(), k.Name, time.Now()) // a name that is no zone's has none
		}
		asking.Go(func() {
			if id, err := e.Locate(ctx, k.ID); err == nil {
				host, _ := p.catalog.roster.get(id)
				k.Host = host.Name
			}
		})
	}
	asking.Wait()
	return list
}
