package proxy

import (
	"crypto/ed25519"
	"errors"
	"math/rand/v2"
	"strings"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
)

// errRemoved is also a reason on the wire, which its subject knows by the text.
var errRemoved = errors.New("the operator has removed this proxy from the tree")

// stranger returns why a key that is no member's is refused.
func (p *Proxy) stranger(key ed25519.PublicKey) error {
	r := p.catalog.roster
	r.mu.RLock()
	var former keyspace.ID
	for id, described := range r.described {
		if described.Key.Equal(key) {
			former = id
		}
	}
	r.mu.RUnlock()
	if p.expelled(former) {
		return errRemoved
	}
	return errors.New("this key is not that of a member of the tree")
}

// expelled reports whether the directory has admitted a proxy, and no longer does.
func (p *Proxy) expelled(id keyspace.ID) bool {
	own, directory := p.engine.Load().Held(id), p.catalog.directory()
	_, admitted, _ := directory.Admission(id) // the directory is whole
	return own.Version() > 0 && directory.Version() >= own.Head().Admission && !admitted
}

// watchRemoval finds out whether the proxy is cut off because it was removed. Its
// link may drop before the news arrives, so it asks. The answer is not signed,
// and therefore does not stop DNS.
func (p *Proxy) watchRemoval() {
	for p.sleep(p.config.Lease) {
		if p.engine.Load().Leased() {
			p.removed.Store(false)
		} else if !p.removed.Load() && (p.expelled(p.self) || p.toldOfRemoval()) {
			p.removed.Store(true)
			p.log.Error(errRemoved.Error() + ", and its answers are stale: stop it, or join again with an empty data folder and a new invite")
		}
	}
}

func (p *Proxy) toldOfRemoval() bool {
	members := p.catalog.roster.all()
	if len(members) == 0 {
		return false
	}
	_, err := p.askRoot(p.life, members[rand.IntN(len(members))].ID)
	return errors.Is(err, transport.ErrRefused) && strings.Contains(err.Error(), errRemoved.Error())
}
