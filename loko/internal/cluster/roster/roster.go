// Package roster lists the members of a tree, with their keys and addresses.
package roster

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"fmt"
	"slices"
	"sync"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// A Peer is another proxy, and the key that proves a connection to be its.
type Peer struct {
	ID  keyspace.ID       `json:"id"`
	Key ed25519.PublicKey `json:"key"`
	keyspace.Member
}

// A Roster lists the tree's members: the proxies that the directory admits and
// that have described themselves. The two facts may arrive in either order.
type Roster struct {
	// changed holds a signal while the members may differ from when it was last taken.
	changed chan struct{}

	mu        sync.RWMutex
	admitted  map[keyspace.ID]bool
	described map[keyspace.ID]Peer
	// versions are those of the records in described.
	versions  map[keyspace.ID]uint64
	relocated map[keyspace.ID]Addresses
}

// New returns a roster with no members.
func New() *Roster {
	return &Roster{
		changed: make(chan struct{}, 1), admitted: map[keyspace.ID]bool{}, described: map[keyspace.ID]Peer{},
		versions: map[keyspace.ID]uint64{}, relocated: map[keyspace.ID]Addresses{},
	}
}

// Changed tells one receiver that the members may have changed.
func (r *Roster) Changed() <-chan struct{} { return r.changed }

func (r *Roster) signalChange() {
	select {
	case r.changed <- struct{}{}:
	default:
	}
}

// SetAdmitted notes whether the directory admits a proxy, and reports whether that expels it.
func (r *Roster) SetAdmitted(id keyspace.ID, admitted bool) (expelled bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	was := r.admitted[id]
	if admitted {
		r.admitted[id] = true
	} else {
		delete(r.admitted, id)
	}
	if was != admitted {
		r.signalChange()
	}
	return was && !admitted
}

// Observe notes the proxy that a keyspace describes, if it describes one.
func (r *Roster) Observe(s *keyspace.State) {
	if _, described, _ := s.Tree().Get(keyspace.MemberSpan().From); !described {
		return
	}
	member, _ := s.Member() // if it is malformed, the proxy has no name or address
	key := s.Head().Signer.Key
	r.mu.Lock()
	defer r.mu.Unlock()
	r.described[s.ID()] = Peer{s.ID(), key[:], member}
	r.versions[s.ID()] = s.Version()
	r.signalChange()
}

// Get returns what is known of a proxy, and whether it is a member.
func (r *Roster) Get(id keyspace.ID) (Peer, bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	p, ok := r.described[id]
	p.ID = id
	return r.withAddresses(p), ok && r.admitted[id]
}

// Find is Get, with an error for a proxy that is no member.
func (r *Roster) Find(id keyspace.ID) (Peer, error) {
	member, ok := r.Get(id)
	if !ok {
		return member, fmt.Errorf("proxy %s is not a member of the tree", id)
	}
	return member, nil
}

// All returns the members by region and name.
func (r *Roster) All() (members []Peer) {
	r.mu.RLock()
	for id := range r.admitted {
		if p, ok := r.described[id]; ok {
			members = append(members, r.withAddresses(p))
		}
	}
	r.mu.RUnlock()
	slices.SortFunc(members, func(a, b Peer) int {
		return cmp.Or(cmp.Compare(a.Region, b.Region), cmp.Compare(a.Name, b.Name), bytes.Compare(a.ID[:], b.ID[:]))
	})
	return members
}

// List is All in the API's form.
func (r *Roster) List() (members []httpapi.Peer) {
	for _, member := range r.All() {
		members = append(members, httpapi.Peer{ID: member.ID, Member: member.Member})
	}
	return members
}

// ByKey returns the member with a node key. A member can name any key as its
// own only by signing with it, so none can pass for another.
func (r *Roster) ByKey(key ed25519.PublicKey) (Peer, bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for id := range r.admitted {
		if p := r.described[id]; p.Key.Equal(key) {
			return r.withAddresses(p), true
		}
	}
	return Peer{}, false
}

// Owner returns the proxy that has described itself with a key, member or not, or else the zero ID.
func (r *Roster) Owner(key ed25519.PublicKey) keyspace.ID {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for id, p := range r.described {
		if p.Key.Equal(key) {
			return id
		}
	}
	return keyspace.ID{}
}
