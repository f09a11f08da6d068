package rebind

import (
	"math/bits"
	"slices"
	"time"
)

const (
	// MaxAttempts bounds the proxies that one request goes to.
	MaxAttempts = 4
	// maxLostRaces is how many of its last eight reads a proxy may lose to a later attempt.
	maxLostRaces = 2

	firstHedgeDelay = 250 * time.Millisecond
	minHedgeDelay   = 20 * time.Millisecond
	maxHedgeDelay   = time.Second
)

// latency follows the time that reads take, as TCP follows round trips.
type latency struct{ mean, deviation time.Duration }

func (l *latency) add(took time.Duration) {
	if l.mean == 0 {
		l.mean, l.deviation = took, took/2
		return
	}
	l.deviation += ((took - l.mean).Abs() - l.deviation) / 4
	l.mean += (took - l.mean) / 8
}

// A Race is one request's way through the proxies. The caller asks [Race.Next]
// at the start, after each failure, and whenever [Race.HedgeDelay] runs out.
type Race struct {
	chooser *Chooser
	asked   []string
	askedAt []time.Duration
}

// Race starts a request.
func (c *Chooser) Race() *Race { return &Race{chooser: c} }

// Next returns the best proxy that has not been asked, if one more may be.
func (r *Race) Next(now time.Duration) (string, bool) {
	url := r.chooser.bound.url
	if len(r.asked) > 0 {
		left := slices.DeleteFunc(r.chooser.Order(now), func(url string) bool { return slices.Contains(r.asked, url) })
		if len(left) == 0 || len(r.asked) == MaxAttempts {
			return "", false
		}
		url = left[0]
	}
	r.asked, r.askedAt = append(r.asked, url), append(r.askedAt, now)
	return url, true
}

// HedgeDelay returns how long to wait before asking another proxy as well. It
// grows with the time that reads take, so a tree that is slow all over is not
// sent every read twice.
func (r *Race) HedgeDelay() time.Duration {
	delay := firstHedgeDelay
	if l := r.chooser.reads; l.mean > 0 {
		delay = min(max(l.mean+4*l.deviation, 2*l.mean, minHedgeDelay), maxHedgeDelay)
	}
	return delay << max(len(r.asked)-1, 0)
}

// Won reports which of the proxies that were asked was the first to answer a read.
func (r *Race) Won(now time.Duration, url string) {
	c, winner := r.chooser, slices.Index(r.asked, url)
	c.reads.add(now - r.askedAt[winner])
	for i, url := range r.asked[:winner+1] {
		p := find(c.proxies, url)
		if p == nil {
			continue
		}
		p.lostRaces <<= 1
		if i < winner {
			p.lostRaces |= 1
		}
		if bits.OnesCount8(p.lostRaces) > maxLostRaces {
			c.Failed(now, url)
		}
	}
}
