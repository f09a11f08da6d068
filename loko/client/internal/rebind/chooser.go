// Package rebind decides which proxy a client uses: which to probe, when to
// move, whom to ask when an answer is late, and which addresses to follow.
//
// It has no goroutines, sockets or clock. The client and the simulation in its
// tests both tell it what has happened. Its choices affect only speed and
// availability, since a client verifies every answer.
package rebind

import (
	"cmp"
	"slices"
	"time"
)

const (
	// ProbeEvery is the time between rounds of probes.
	ProbeEvery = 2 * time.Second
	// ProbeTimeout is how long one may take.
	ProbeTimeout = 2 * time.Second
	// A round has roundProbes, or up to maxProbes while some proxies are new.
	roundProbes = 4
	maxProbes   = 8

	// To leave a working proxy, a client must have stayed for dwell, and expect to
	// save minSavingPercent of its response time and minSaving more.
	dwell            = 2 * ProbeEvery
	minSavingPercent = 30
	minSaving        = 2 * time.Millisecond

	// A proxy that fails is avoided for minBackoff, and twice as long each time that
	// it soon fails again.
	minBackoff = 5 * time.Second
	maxBackoff = time.Minute
)

// A Probe is what one request for a referral has shown.
type Probe struct {
	// Took is the time to the answer, of which the proxy says that Wait was
	// spent in its queue.
	Took, Wait time.Duration
	Ready      bool
}

type proxy struct {
	url                  string
	roundTrip, wait      time.Duration // smoothed
	measured             bool
	round                int  // of its last probe
	unhealthy            bool // at its last probe
	backoff, backoffEnds time.Duration
	lostRaces            uint8 // a bit for each of its last reads, set if a later attempt won
}

func (p *proxy) estimate() time.Duration { return p.roundTrip + p.wait }

func (p *proxy) down(now time.Duration) bool { return p.unhealthy || now < p.backoffEnds }

// A Chooser keeps a client bound to one of several proxies, which it knows by
// their URLs. It is not safe for concurrent use.
type Chooser struct {
	proxies    []*proxy
	bound      *proxy
	staysUntil time.Duration
	round      int
	reads      latency
}

// New returns a chooser that is bound to the first of some proxies.
func New(urls []string) *Chooser {
	c := new(Chooser)
	c.Set(0, urls)
	return c
}

// Set replaces the proxies, of which there must be at least one. What is known
// of those that stay is kept.
func (c *Chooser) Set(now time.Duration, urls []string) {
	old := c.proxies
	c.proxies = nil
	for _, url := range urls {
		if find(c.proxies, url) == nil {
			c.proxies = append(c.proxies, cmp.Or(find(old, url), &proxy{url: url}))
		}
	}
	if !slices.Contains(c.proxies, c.bound) {
		c.bound = c.ranked(now)[0]
	}
}

func find(proxies []*proxy, url string) *proxy {
	if i := slices.IndexFunc(proxies, func(p *proxy) bool { return p.url == url }); i >= 0 {
		return proxies[i]
	}
	return nil
}

// ranked sorts by estimate, with the unmeasured after the rest and the down last.
func (c *Chooser) ranked(now time.Duration) []*proxy {
	class := func(p *proxy) (class int) {
		if p.down(now) {
			class = 2
		}
		if !p.measured {
			class++
		}
		return class
	}
	ranked := slices.Clone(c.proxies)
	slices.SortStableFunc(ranked, func(a, b *proxy) int {
		return cmp.Or(cmp.Compare(class(a), class(b)), cmp.Compare(a.estimate(), b.estimate()))
	})
	return ranked
}

// Order returns the bound proxy, and then the others from the best down.
func (c *Chooser) Order(now time.Duration) []string {
	urls := append(make([]string, 0, len(c.proxies)), c.bound.url)
	for _, p := range c.ranked(now) {
		if p != c.bound {
			urls = append(urls, p.url)
		}
	}
	return urls
}

// Probes starts a round: the bound proxy, the next best, and those that were
// probed longest ago. Answer each with [Chooser.Heard] or [Chooser.Missed].
func (c *Chooser) Probes(now time.Duration) []string {
	urls := c.Order(now)
	roundOf := func(url string) int { return find(c.proxies, url).round }
	slices.SortStableFunc(urls[min(2, len(urls)):], func(a, b string) int {
		return cmp.Compare(roundOf(a), roundOf(b))
	})
	c.round++
	for i, url := range urls {
		if i >= maxProbes || i >= roundProbes && roundOf(url) > 0 {
			return urls[:i]
		}
		find(c.proxies, url).round = c.round
	}
	return urls
}

// Heard reports the answer to a probe.
func (c *Chooser) Heard(now time.Duration, url string, probe Probe) {
	p := find(c.proxies, url)
	if p == nil {
		return
	}
	// The two parts add up to what the client timed, whatever the proxy claims.
	wait := min(max(probe.Wait, 0), probe.Took)
	if roundTrip := probe.Took - wait; p.measured {
		least := min(p.estimate(), probe.Took)
		p.roundTrip += (roundTrip - p.roundTrip) / 2
		p.wait += (wait - p.wait) / 4 // one look at a queue says less than one at a path
		// A proxy gains nothing by shifting its claim from one part to the other.
		p.wait = max(p.wait, least-p.roundTrip)
	} else {
		p.roundTrip, p.wait = roundTrip, wait
		p.measured = true
	}
	p.unhealthy = !probe.Ready
	c.reconsider(now)
}

// Missed reports that a probe got no answer.
func (c *Chooser) Missed(now time.Duration, url string) {
	if p := find(c.proxies, url); p != nil {
		p.unhealthy = true
		c.reconsider(now)
	}
}

// Failed reports that a proxy did not serve a request. It is then avoided for a
// time, however well it answers probes.
func (c *Chooser) Failed(now time.Duration, url string) {
	p := find(c.proxies, url)
	if p == nil {
		return
	}
	if now >= p.backoffEnds { // requests that fail together count once
		if now > p.backoffEnds+maxBackoff {
			p.backoff = 0
		}
		p.backoff = min(max(2*p.backoff, minBackoff), maxBackoff)
		p.backoffEnds = now + p.backoff
		p.lostRaces = 0
	}
	c.reconsider(now)
}

// Abandoned reports whether the client has left a proxy because it is down.
func (c *Chooser) Abandoned(now time.Duration, url string) bool {
	p := find(c.proxies, url)
	return p != nil && p.down(now) && !c.bound.down(now)
}

func (c *Chooser) reconsider(now time.Duration) {
	best := c.ranked(now)[0]
	saves := best.measured && c.bound.measured &&
		best.estimate()+minSaving < c.bound.estimate()*(100-minSavingPercent)/100
	if !best.down(now) && (c.bound.down(now) || saves && now >= c.staysUntil) {
		c.bound, c.staysUntil = best, now+dwell
	}
}
