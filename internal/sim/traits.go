package sim

import (
	"fmt"
	"slices"

	"github.com/loko-dns/loko/internal/sim/history"
	"github.com/loko-dns/loko/overlay"
)

// The promises that only the simulator can check.
const (
	regionKept history.Promise = "no object is hosted where it is forbidden"
	progress   history.Promise = "transactions do not deadlock"
)

// addTraits bounds the lag of some objects, and confines some to a region if that
// has a proxy with room for them.
func (l *workload) addTraits() {
	roomy := l.config.CacheLimit == 0 && l.config.Migration.MaxHosted == 0 && slices.Contains(l.regions, allowedRegion)
	for _, o := range l.objects {
		if l.percent(30) {
			o.traits |= lagBounded
		}
		if roomy && o.mode != anchored && l.percent(60) {
			o.traits |= confined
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
		if reply.Err == nil && l.regions[host] != allowedRegion {
			l.fail("%w", &history.Violation{
				Promise: regionKept, Detail: fmt.Sprintf("%s is hosted at p%d", o.name, host),
			})
		}
		done(reply.Err)
	})
	p.input(func() { p.node.Locate(request, o.id, 4*l.config.Lease) })
}
