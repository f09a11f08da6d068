package placement

import "time"

// A copyAccount spreads what whole copies cost over the time that a proxy has
// planned for, up to a month. Most are sent once: charged to its own period alone,
// a large one would break any budget, and be forgotten a moment later.
type copyAccount struct {
	span time.Duration
	// rate is the mean cost of a second.
	rate float64
}

// charge adds a period, and the cost of the copies that were sent in it.
func (a *copyAccount) charge(cost float64, period time.Duration) {
	a.span = min(a.span+period, Month)
	a.rate += a.spread(cost - float64(a.rate*period.Seconds()))
}

// spread returns what one payment adds to the rate.
func (a *copyAccount) spread(cost float64) float64 { return cost / a.span.Seconds() }
