package sim

import "time"

// A fault harms a running proxy for about a time.
type fault struct {
	name string
	// uplink faults do not apply to a proxy without a parent.
	uplink bool
	inject func(p *proxy, d time.Duration)
}

var faults = []fault{
	{"delay", true, func(p *proxy, d time.Duration) {
		e := pick(p.world.random, p.uplink, p.uplink.peer)
		e.busyUntil = max(e.busyUntil, p.world.Now+d)
	}},
	{"late replies", true, func(p *proxy, d time.Duration) { p.uplink.peer.repliesAt = p.world.Now + d }},
	{"link reset", true, func(p *proxy, d time.Duration) { p.world.sever(p.uplink, d) }},
	{"partition", false, func(p *proxy, d time.Duration) { p.isolatedUntil = max(p.isolatedUntil, p.world.Now+d) }},
	{"crash", false, func(p *proxy, d time.Duration) {
		if p.uplink != nil && p.world.percent(50) { // the machine died, and says no goodbye
			p.world.sever(p.uplink, d)
		}
		p.crash()
		p.world.After(d, p.boot)
	}},
	{"pause", false, func(p *proxy, d time.Duration) { p.pausedUntil = max(p.pausedUntil, p.world.Now+d) }},
	{"slow disk", false, func(p *proxy, d time.Duration) { p.disk.slowUntil = max(p.disk.slowUntil, p.world.Now+d) }},
	{"failing disk", false, func(p *proxy, d time.Duration) {
		p.disk.failingUntil = max(p.disk.failingUntil, p.world.Now+d)
	}},
	{"new parent", true, func(p *proxy, _ time.Duration) {
		if parent := pick(p.world.random, p.world.proxies...); parent != p && parent.up() {
			p.attach(parent)
		}
	}},
	{"restart", false, func(p *proxy, d time.Duration) { p.leave(func() { p.world.After(d, p.boot) }) }},
	{"election", false, func(p *proxy, _ time.Duration) {
		if g := p.world.group; g != nil {
			g.campaign()
		}
	}},
	{"detach", true, func(p *proxy, _ time.Duration) { p.detach() }},
	{"crash loop", false, func(p *proxy, d time.Duration) {
		p.world.repeat(d, func() {
			if p.up() {
				p.crash()
				p.world.After(turnaround, p.boot)
			}
		})
	}},
	{"flapping link", true, func(p *proxy, d time.Duration) { p.world.repeat(d, p.flap) }},
	{"no confirmations", true, func(p *proxy, d time.Duration) { p.muteUntil = max(p.muteUntil, p.world.Now+d) }},
}

// repeat calls f now, and then every two thirds of a lease for a time.
func (w *world) repeat(d time.Duration, f func()) {
	for after := time.Duration(0); after < d; after += w.config.Lease * 2 / 3 {
		w.After(after, f)
	}
}

// flap breaks the link to the parent, and both ends find out at once.
func (p *proxy) flap() {
	if p.uplink != nil {
		p.world.sever(p.uplink, turnaround)
	}
}

// longestFault is in leases.
const longestFault = 3

// A faultPlan injects faults at random, and remembers them.
type faultPlan struct {
	*world
	kinds    []fault
	interval time.Duration
	count    int
	// injected also holds what followed from faults: elections and forced moves.
	injected []outage
}

type outage struct {
	proxy      *proxy
	start, end time.Duration
}

// newFaultPlan draws a subset of the faults: with all of them at once, each
// would hide the rare effects of the others.
func newFaultPlan(w *world) *faultPlan {
	f := &faultPlan{world: w, interval: pick(w.random, w.config.Lease/3, w.config.Lease, 3*w.config.Lease)}
	w.onHarm = func(p *proxy, d time.Duration) { f.injected = append(f.injected, outage{p, f.Now, f.Now + d}) }
	for share := pick(w.random, 25, 50, 100); len(f.kinds) == 0; {
		for _, kind := range faults {
			if w.percent(share) {
				f.kinds = append(f.kinds, kind)
			}
		}
	}
	for _, p := range w.proxies {
		p.clock.drift = pick(w.random, -100, 100, w.random.Int64N(201)-100)
		p.clock.slew = pick[int64](w.random, 0, -maxSlew, maxSlew)
	}
	return f
}

func (f *faultPlan) injectUntil(end time.Duration) {
	f.After(f.upTo(f.interval), func() {
		if f.Now >= end {
			return
		}
		p, kind := pick(f.random, f.proxies...), pick(f.random, f.kinds...)
		d := f.upTo(pick(f.random, f.config.Lease/8, f.config.Lease, longestFault*f.config.Lease))
		if p.up() && (p.uplink != nil || !kind.uplink) {
			f.log("FAULT at %v: %s for %v", p, kind.name, d)
			f.count++
			f.onHarm(p, d)
			kind.inject(p, d)
		}
		f.injectUntil(end)
	})
}

// harmed reports whether a fault at p overlapped a period.
func (f *faultPlan) harmed(p *proxy, from, to time.Duration) bool {
	for _, i := range f.injected {
		if i.proxy == p && i.start <= to && i.end >= from {
			return true
		}
	}
	return false
}

// undisturbed returns the end of the first stretch of length d after t that is
// free of faults.
func (f *faultPlan) undisturbed(t, d time.Duration) time.Duration {
	for _, i := range f.injected {
		if i.start <= t+d {
			t = max(t, i.end)
		}
	}
	return t + d
}
