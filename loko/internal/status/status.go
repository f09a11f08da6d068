// Package status says how a proxy is doing: to its operator, to load balancers, to
// clients that are choosing a proxy, and to the members that draw the status page.
package status

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/format/branch"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster"
	"github.com/loko-dns/loko/loko/internal/cluster/role"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/loko/internal/replica"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
	"github.com/loko-dns/loko/loko/internal/status/waits"
)

const (
	// maxListed bounds the keyspaces in a status, each of which costs a request.
	maxListed     = 1000
	locateTimeout = 2 * time.Second
)

// A Reporter describes a proxy from its parts. It keeps nothing of its own.
type Reporter struct {
	Data string
	Self keyspace.ID
	// Record is what the proxy says of itself.
	Record     keyspace.Member
	NodeKey    ed25519.PublicKey
	Engine     *engine.Engine
	Directory  *replica.Directory
	Roster     *roster.Roster
	Damage     *replica.Damage
	Group      *role.Membership
	Peers      *cluster.Peers
	Waits      *waits.Ledger
	Signatures Signatures
	// Disk says why the data folder takes no writes, if there is a reason.
	Disk func() error
	// Unattended, Follows and Aliases are the edit broker's.
	Unattended func() []keyspace.ID
	Follows    func() []httpapi.Follow
	Aliases    func() []httpapi.Follow
	// Clones is the presence board's.
	Clones func() []httpapi.Clone
	// Counters returns DNS's, in a new map.
	Counters func() map[string]uint64
	// BlockCounters returns those of the block cache.
	BlockCounters func() map[string]uint64
	Readiness
}

// Readiness holds what a proxy's readiness depends on, apart from damage.
type Readiness struct {
	Removed func() bool
	// CaughtUp is closed once the copies can be served, and Prepared, unless it
	// is nil, once the zone files have been applied.
	CaughtUp, Prepared <-chan struct{}
}

// Ready says why the proxy should not be sent queries yet, if there is a reason.
func (r *Reporter) Ready() error {
	if r.Removed() {
		return cluster.ErrRemoved
	}
	if err := r.Damage.Err(); err != nil && !r.Engine.Leased() {
		return err
	}
	if !replica.Closed(r.CaughtUp) {
		return errors.New("catching up with the tree")
	}
	if r.Prepared != nil && !replica.Closed(r.Prepared) {
		return errors.New("applying zone files")
	}
	return nil
}

// Status describes the proxy and, if locate is set, the tree's keyspaces.
func (r *Reporter) Status(ctx context.Context, locate bool) httpapi.Status {
	place := r.Engine.Status()
	lost := branch.List(r.Data)
	status := httpapi.Status{
		ID: r.Self, Tree: r.Directory.ID(), NodeKey: r.NodeKey,
		Name: r.Record.Name, Region: r.Record.Region, Overlay: r.Record.Overlay, DNS: r.Record.DNS,
		Root: place.Root, Leased: place.Leased, Removed: r.Removed(),
		Path: r.describe(place.Path), Children: r.describe(place.Children),
		Members: r.Roster.List(), Roots: r.describe(r.Directory.Roots()),
		Held: r.Engine.HeldCount(), Zones: r.Directory.ZoneCount(), Counters: r.Counters(),
		LostBranches: lost[:min(len(lost), maxListed)], Clones: r.Clones(),
	}
	maps.Copy(status.Counters, place.Counters)
	maps.Copy(status.Counters, r.BlockCounters())
	if err := r.Damage.Err(); err != nil {
		status.Damage = err.Error()
	}
	if err := r.Disk(); err != nil {
		status.Disk = err.Error()
	}
	for _, record := range place.Probations {
		if p, isMember := replica.DescribeProbation(record, r.Roster); isMember {
			status.Probation = append(status.Probation, p)
		}
	}
	if err := r.Group.NotVoting(); err != nil {
		status.NotVoting = err.Error()
	}
	if locate && place.Leased && len(place.Path) > 0 {
		if root, _ := r.Group.Ask(ctx, place.Path[0]); root.Leads { // one that does not answer has no voters to show
			status.Voters = root.Voters
		}
	}
	if locate {
		status.Keyspaces = r.keyspaces(ctx)
	}
	return status
}

func (r *Reporter) describe(ids []keyspace.ID) (peers []httpapi.Peer) {
	for _, id := range ids {
		member, _ := r.Roster.Get(id)
		peers = append(peers, httpapi.Peer{ID: id, Member: member.Member})
	}
	return peers
}

func (r *Reporter) keyspaces(ctx context.Context) (list []httpapi.KeyspaceStatus) {
	admissions, _ := r.Directory.State().Admissions() // the directory is whole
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
	subscribed := map[keyspace.ID]bool{}
	for _, h := range r.Engine.Holdings() {
		subscribed[h.ID] = h.Subscribed
	}
	var asking sync.WaitGroup
	for i := range list {
		k := &list[i]
		if held := r.Engine.Held(k.ID); held.Private() {
			k.Version, k.Policy, k.Subscribed = held.Version(), "access=private", subscribed[k.ID]
		} else if held.Version() > 0 {
			policy, _ := held.Policy()
			k.Version, k.History = held.Version(), held.History()
			k.Policy, k.Subscribed = policy.String(), subscribed[k.ID]
			k.SignaturesExpire, _ = rrset.Expiry(held.Tree(), k.Name, time.Now()) // a name that is no zone's has none
			if v, _ := rrset.ReadValidity(held.Tree(), k.Name, time.Now()); v.Premature(time.Now()) {
				k.SignaturesValidFrom = printable(v.Inception)
			}
		}
		asking.Go(func() {
			if id, err := r.Engine.Locate(ctx, k.ID); err == nil {
				host, _ := r.Roster.Get(id)
				k.Host = host.Name
			}
		})
	}
	asking.Wait()
	return list
}

// Refer gives the proxy's load, and the members that a client may use in its place.
func (r *Reporter) Refer(ctx context.Context) httpapi.Referral {
	return httpapi.Referral{
		Tree: r.Directory.ID(), ID: r.Self, WaitMicros: r.Engine.Backlog(ctx).Microseconds(),
		Ready:   r.Ready() == nil && r.Engine.Leased(),
		Proxies: httpapi.Shortlist(r.Roster.List(), r.Self, r.Record.Region),
	}
}
