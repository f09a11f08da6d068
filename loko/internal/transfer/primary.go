// Package transfer makes a proxy a primary for classic secondaries. It knows who
// may transfer which zone, which records an AXFR (RFC 5936) or an IXFR
// (RFC 1995) carries, and whom to NOTIFY (RFC 1996).
//
// An origin is in wire format and lower case.
package transfer

import (
	"context"
	"errors"
	"iter"
	"log/slog"
	"net/netip"
	"slices"
	"sync"

	"github.com/loko-dns/loko/internal/tsig"
	"github.com/loko-dns/loko/keyspace"
)

// A Primary follows the versions of zones. The zero value allows nothing and
// notifies nobody. Its methods may be called concurrently.
type Primary struct {
	grants    map[string][]grant
	targets   map[string][]target
	notifiers map[target]*notifier

	mu        sync.Mutex
	histories map[string]history
}

// New reads the rules that docs/transfers.md describes.
func New(allow, notify []string, keys tsig.Keyring, log *slog.Logger) (*Primary, error) {
	grants, grantErr := parseRules("allow-transfer", allow, keys, rule.grant)
	targets, targetErr := parseRules("notify", notify, keys, rule.target)
	if err := errors.Join(grantErr, targetErr); err != nil {
		return nil, err
	}
	p := &Primary{grants: grants, targets: targets, notifiers: make(map[target]*notifier), histories: make(map[string]history)}
	for _, list := range targets {
		for _, t := range list {
			p.notifiers[t] = newNotifier(t, keys, log)
		}
	}
	return p, nil
}

// Run sends NOTIFY until ctx ends. Call it once the secondaries can be answered.
func (p *Primary) Run(ctx context.Context) {
	var running sync.WaitGroup
	for _, n := range p.notifiers {
		running.Go(func() { n.run(ctx) })
	}
	running.Wait()
}

// Allows reports whether a client may transfer a zone. The key is the name of
// the one whose signature has been verified, or empty.
func (p *Primary) Allows(origin string, client netip.Addr, key string) bool {
	admits := func(g grant) bool { return g.admits(client, key) }
	return slices.ContainsFunc(p.grants[everyZone], admits) || slices.ContainsFunc(p.grants[origin], admits)
}

// Publish takes in the version of a zone that is now served. It does not block.
func (p *Primary) Publish(origin string, tree keyspace.Tree) {
	targets := slices.Concat(p.targets[everyZone], p.targets[origin])
	if len(targets)+len(p.grants[everyZone])+len(p.grants[origin]) == 0 {
		return
	}
	z, ok := Open(origin, tree)
	if !ok {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	h := p.histories[origin]
	if len(h) == 0 || h[len(h)-1].Serial != z.Serial {
		for _, t := range targets {
			p.notifiers[t].announce(origin)
		}
	}
	p.histories[origin] = h.add(z)
}

// Forget drops the versions of a zone that is no longer held.
func (p *Primary) Forget(origin string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.histories, origin)
}

// Since returns the records of an IXFR from a serial to z: the SOA alone if the
// client is not behind, and all of z if that serial's version is not kept.
func (p *Primary) Since(serial uint32, z Zone) iter.Seq[Record] {
	if serial == z.Serial || later(serial, z.Serial) {
		return only(z.SOA)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if old, ok := p.histories[string(z.origin)].find(serial); ok {
		return z.changes(old)
	}
	return z.All()
}
