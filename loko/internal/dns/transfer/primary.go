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

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/keyspace"
)

// A Primary follows the versions of zones. The zero value allows nothing and
// notifies nobody. Its methods may be called concurrently.
type Primary struct {
	grants    map[string][]grant
	targets   map[string][]target
	notifiers map[target]*notifier
	log       *slog.Logger

	mu        sync.Mutex
	histories map[string]*history
}

// New reads the rules that docs/reference/transfers.md describes.
func New(allow, notify []string, keys tsig.Keyring, log *slog.Logger) (*Primary, error) {
	grants, grantErr := parseRules("allow-transfer", allow, keys, rule.grant)
	targets, targetErr := parseRules("notify", notify, keys, rule.target)
	if err := errors.Join(grantErr, targetErr); err != nil {
		return nil, err
	}
	p := &Primary{
		grants: grants, targets: targets, log: log,
		notifiers: make(map[target]*notifier), histories: make(map[string]*history),
	}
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
func (p *Primary) Publish(origin string, tree keyspace.Tree) { p.publish(origin, tree, true) }

// Replace is Publish for a version that may not descend from the earlier ones, as
// after a fork. No IXFR starts from them, or from a serial that they may have used.
func (p *Primary) Replace(origin string, tree keyspace.Tree) { p.publish(origin, tree, false) }

func (p *Primary) publish(origin string, tree keyspace.Tree, descends bool) {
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
	if h == nil {
		h = new(history)
		p.histories[origin] = h
	}
	last := h.last()
	if last != nil && hidesChange(last.Zone, z) {
		zone, _, _ := dns.UnpackDomainName(z.origin, 0) // an origin is valid
		p.log.Warn("a zone changed without a greater serial, which secondaries will miss: run `loko zone bump`",
			"zone", zone, "serial", z.Serial, "previous", last.Serial)
	}
	if last == nil || last.Serial != z.Serial || !descends {
		for _, t := range targets {
			p.notifiers[t].announce(origin)
		}
	}
	if !descends {
		h.abandon()
	}
	h.add(z)
}

// hidesChange reports whether a secondary that holds old would miss that z differs.
func hidesChange(old, z Zone) bool { return !serial.After(z.Serial, old.Serial) && z.differs(old) }

// Forget drops the versions of a zone that is no longer held.
func (p *Primary) Forget(origin string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if h := p.histories[origin]; h != nil {
		h.abandon()
	}
}

// Since returns the records of an IXFR from a serial to z: the SOA alone if the
// client is not behind, and all of z unless the client's version is known.
func (p *Primary) Since(held uint32, z Zone) iter.Seq[Record] {
	if held == z.Serial || serial.After(held, z.Serial) {
		return only(z.SOA)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	// A transfer can get a version just before Publish does, and it may be a bump.
	if h := p.histories[string(z.origin)]; h != nil && h.has(z) {
		if old, ok := h.find(held); ok {
			return z.changes(old)
		}
	}
	return z.All()
}
