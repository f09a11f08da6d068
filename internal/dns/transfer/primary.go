// Package transfer makes a proxy a primary for classic secondaries. It knows who
// may transfer which zone, which records an AXFR (RFC 5936) or an IXFR
// (RFC 1995) carries, and whom to NOTIFY (RFC 1996).
//
// An origin is in wire format and lower case.
package transfer

import (
	"cmp"
	"context"
	"iter"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/keyspace"
)

// A Primary follows the versions of zones. Its methods may be called concurrently.
type Primary struct {
	mu        sync.Mutex
	rules     Rules
	log       *slog.Logger
	served    map[string]keyspace.Tree // every zone, as new rules may come to cover it
	histories map[string]*history      // of the zones that the rules cover
	notifiers map[target]*notifier
	// retargeted tells Run that the notifiers may have changed.
	retargeted chan struct{}
}

// NewPrimary returns a primary that notifies nobody.
func NewPrimary() *Primary {
	return &Primary{
		served:     make(map[string]keyspace.Tree),
		histories:  make(map[string]*history),
		retargeted: make(chan struct{}, 1),
	}
}

// Configure replaces the rules. A secondary that stays keeps the NOTIFYs that are due to
// it, and one that is new to a zone is sent one. A zone that stays covered keeps its versions.
func (p *Primary) Configure(rules Rules, log *slog.Logger) {
	p.mu.Lock()
	defer p.mu.Unlock()
	old := p.rules
	p.rules, p.log = rules, log
	p.retarget()
	maps.DeleteFunc(p.histories, func(origin string, _ *history) bool { return !rules.covers(origin) })
	for origin, tree := range p.served {
		if !old.covers(origin) {
			p.record(origin, tree, true)
			continue
		}
		notified := old.targetsOf(origin)
		for _, t := range rules.targetsOf(origin) {
			if !slices.Contains(notified, t) {
				p.notifiers[t].announce(origin)
			}
		}
	}
}

// retarget leaves one notifier for each target of the rules.
func (p *Primary) retarget() {
	notifiers := make(map[target]*notifier)
	for _, targets := range p.rules.targets {
		for _, t := range targets {
			n := cmp.Or(notifiers[t], p.notifiers[t])
			if n == nil {
				n = newNotifier(t, p.log)
			}
			n.keys.Store(new(p.rules.keys))
			notifiers[t] = n
		}
	}
	p.notifiers = notifiers
	select {
	case p.retargeted <- struct{}{}:
	default:
	}
}

// Run sends NOTIFY until ctx ends. Call it once the secondaries can be answered.
func (p *Primary) Run(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	stops := make(map[*notifier]context.CancelFunc)
	for {
		select {
		case <-p.retargeted:
		case <-ctx.Done():
			return
		}
		p.mu.Lock()
		wanted := p.notifiers
		p.mu.Unlock()
		for n, stop := range stops {
			if wanted[n.target] != n {
				stop()
				delete(stops, n)
			}
		}
		for _, n := range wanted {
			if stops[n] == nil {
				life, stop := context.WithCancel(ctx)
				stops[n] = stop
				running.Go(func() { n.run(life) })
			}
		}
	}
}

// Publish takes in the version of a zone that is now served. It does not block.
func (p *Primary) Publish(origin string, tree keyspace.Tree) { p.publish(origin, tree, true) }

// Replace is Publish for a version that may not descend from the earlier ones, as
// after a fork. No IXFR starts from them, or from a serial that they may have used.
func (p *Primary) Replace(origin string, tree keyspace.Tree) { p.publish(origin, tree, false) }

func (p *Primary) publish(origin string, tree keyspace.Tree, descends bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.served[origin] = tree
	p.record(origin, tree, descends)
}

// record adds a version to its zone's history and announces it, if the rules cover the zone.
func (p *Primary) record(origin string, tree keyspace.Tree, descends bool) {
	if !p.rules.covers(origin) {
		return
	}
	z, ok := Open(origin, tree)
	if !ok {
		return
	}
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
		for _, t := range p.rules.targetsOf(origin) {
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
	delete(p.served, origin)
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
