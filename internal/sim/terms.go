package sim

import (
	"fmt"
	"slices"

	"github.com/loko-dns/loko/internal/sim/history"
	"github.com/loko-dns/loko/overlay"
)

// The promises that only the simulator can check.
const (
	lawfulness history.Promise = "no object is hosted where it is forbidden"
	progress   history.Promise = "transactions do not deadlock"
)

// addTerms bounds the lag of some objects, and confines some to a region if that
// has a proxy with room for them.
func (l *workload) addTerms() {
	roomy := l.config.CacheLimit == 0 && l.config.Migration.MaxHosted == 0 && slices.Contains(l.regions, lawfulRegion)
	for _, o := range l.objects {
		if l.percent(30) {
			o.terms |= counted
		}
		if roomy && o.mode != anchored && l.percent(60) {
			o.terms |= lawful
			l.watchHost(o)
		}
	}
}

// watchHost keeps asking where a confined object is hosted.
func (l *workload) watchHost(o *object) {
	l.After(l.upTo(l.think), func() {
		if l.stopped {
			return
		}
		if p := pick(l.random, l.proxies...); p.up() && l.acknowledged[o.name] {
			l.locate(p, o, func(error) {})
		}
		l.watchHost(o)
	})
}

func (l *workload) locate(p *proxy, o *object, done func(error)) {
	request := p.request(func(reply overlay.Reply[state]) {
		host := slices.IndexFunc(l.proxies, func(p *proxy) bool { return p.id() == reply.Host })
		if reply.Err == nil && l.regions[host] != lawfulRegion {
			l.fail("%w", &history.Violation{Promise: lawfulness, Detail: fmt.Sprintf("%s is hosted at p%d", o.name, host)})
		}
		done(reply.Err)
	})
	p.input(func() { p.node.Locate(request, o.id, 4*l.config.Lease) })
}
