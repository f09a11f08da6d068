package httpapi

import (
	"cmp"
	"slices"

	"github.com/loko-dns/loko/keyspace"
)

// MaxReferred bounds the proxies in a [Referral].
const MaxReferred = 16

// A Referral is the answer at [ReferralPath]. Nothing in it is signed, so a
// client takes addresses from the members' own records.
type Referral struct {
	Tree keyspace.ID `json:"tree"`
	ID   keyspace.ID `json:"id"`
	// Ready says that the proxy has caught up, and holds a lease from its tree.
	Ready bool `json:"ready"`
	// WaitMicros is how long this request waited behind those of other clients.
	WaitMicros int64  `json:"wait_us"`
	Proxies    []Peer `json:"proxies"`
}

// Referral returns what a status tells of a referral: all but the load.
func (s Status) Referral() Referral {
	return Referral{
		Tree: s.Tree, ID: s.ID, Ready: s.Leased && !s.Removed, Proxies: Shortlist(s.Members, s.ID, s.Region),
	}
}

// Shortlist picks the members to which a proxy refers its clients. Its own region
// has first claim on half the list, and then the regions take turns. Within a
// region the order depends on self, so that proxies spread their clients.
func Shortlist(members []Peer, self keyspace.ID, region string) []Peer {
	members = slices.DeleteFunc(append([]Peer{}, members...), func(p Peer) bool { return p.API == "" })
	slices.SortFunc(members, func(a, b Peer) int {
		for i := range self {
			if order := cmp.Compare(a.ID[i]^self[i], b.ID[i]^self[i]); order != 0 {
				return order
			}
		}
		return 0
	})
	turns, next := map[keyspace.ID]int{}, map[string]int{region: -MaxReferred / 2}
	for _, p := range members {
		turns[p.ID] = next[p.Region]
		next[p.Region]++
	}
	slices.SortStableFunc(members, func(a, b Peer) int { return cmp.Compare(turns[a.ID], turns[b.ID]) })
	return members[:min(len(members), MaxReferred)]
}
