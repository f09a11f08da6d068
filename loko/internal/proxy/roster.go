package proxy

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"slices"
	"sync"

	"github.com/loko-dns/loko/keyspace"
)

// maxMemberSize bounds what a proxy may say of itself.
const maxMemberSize = 4 << 10

// A peer is another proxy, and the key that proves a connection to be its.
type peer struct {
	ID  keyspace.ID       `json:"id"`
	Key ed25519.PublicKey `json:"key"`
	keyspace.Member
}

// A roster lists the tree's members: the proxies that the directory admits and
// that have described themselves. The two facts may arrive in either order.
type roster struct {
	expelled func(keyspace.ID)
	// changed holds a signal while the members may differ from when it was last taken.
	changed chan struct{}

	mu        sync.RWMutex
	admitted  map[keyspace.ID]bool
	described map[keyspace.ID]peer
}

func newRoster(expelled func(keyspace.ID)) *roster {
	return &roster{
		expelled: expelled, changed: make(chan struct{}, 1),
		admitted: map[keyspace.ID]bool{}, described: map[keyspace.ID]peer{},
	}
}

func (r *roster) signalChange() {
	select {
	case r.changed <- struct{}{}:
	default:
	}
}

func (r *roster) setAdmitted(id keyspace.ID, admitted bool) {
	r.mu.Lock()
	was := r.admitted[id]
	if delete(r.admitted, id); admitted {
		r.admitted[id] = true
	}
	r.mu.Unlock()
	if was != admitted {
		r.signalChange()
	}
	if was && !admitted {
		r.expelled(id)
	}
}

// observe notes the proxy that a keyspace describes, if it describes one.
func (r *roster) observe(s *keyspace.State) {
	if _, described, _ := s.Tree().Get(keyspace.MemberSpan().From); !described {
		return
	}
	member, _ := s.Member() // if it is malformed, the proxy has no name or address
	key := s.Head().Signer.Key
	r.mu.Lock()
	defer r.mu.Unlock()
	r.described[s.ID()] = peer{s.ID(), key[:], member}
	r.signalChange()
}

func (r *roster) get(id keyspace.ID) (peer, bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	p, ok := r.described[id]
	p.ID = id
	return p, ok && r.admitted[id]
}

// all returns the members by region and name.
func (r *roster) all() (members []peer) {
	r.mu.RLock()
	for id := range r.admitted {
		if p, ok := r.described[id]; ok {
			members = append(members, p)
		}
	}
	r.mu.RUnlock()
	slices.SortFunc(members, func(a, b peer) int {
		return cmp.Or(cmp.Compare(a.Region, b.Region), cmp.Compare(a.Name, b.Name), bytes.Compare(a.ID[:], b.ID[:]))
	})
	return members
}

// byKey returns the member with a node key. A member can name any key as its
// own only by signing with it, so none can pass for another.
func (r *roster) byKey(key ed25519.PublicKey) (peer, bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for id := range r.admitted {
		if p := r.described[id]; p.Key.Equal(key) {
			return p, true
		}
	}
	return peer{}, false
}
