package forecast

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/loko-dns/loko/overlay"
)

const (
	// DefaultPrice is how many round trips a subscription must save in a slot.
	DefaultPrice = 1.0
	// maxHolds bounds the subscriptions that a plan asks for at once.
	maxHolds = 4096

	minPeriod, maxPeriod = time.Second, 31 * Day
)

// Check reports a price or a period that is out of range.
func Check(price float64, period time.Duration) error {
	switch {
	case !(price > 0) || math.IsInf(price, 0):
		return fmt.Errorf("a forecast price of %v is out of range: use a number above 0, such as %v",
			price, DefaultPrice)
	case period < minPeriod || period > maxPeriod:
		return fmt.Errorf("a forecast period of %v is out of range: use %v to %v", period, minPeriod, maxPeriod)
	}
	return nil
}

// Savings is the round trips that a subscription to each keyspace saves in one
// slot: a poll for each read, less a push for each write.
type Savings map[overlay.ID]float64

// A Plan is for one slot. A keyspace in neither list is left to the overlay's rule.
type Plan struct {
	// Hold lists the keyspaces that save more than the price, best first, and
	// Release those that lose more. A smaller loss is mostly noise.
	Hold, Release []overlay.ID
}

// Plan leaves half of a cache to what was not foreseen. A limit of zero is none.
func (s Savings) Plan(price float64, cacheLimit int) (p Plan) {
	room := maxHolds
	if cacheLimit > 0 {
		room = min(room, cacheLimit/2)
	}
	for _, id := range ranked(s) {
		if s[id] > price && len(p.Hold) < room {
			p.Hold = append(p.Hold, id)
		} else if s[id] < -price {
			p.Release = append(p.Release, id)
		}
	}
	return p
}

// A Node is an [overlay.Node] of any type.
type Node interface {
	Hold(id overlay.ID, until time.Duration)
	Release(overlay.ID)
}

// Follow carries out a plan in the slot that begins now.
func Follow(n Node, p Plan, now, slotLength time.Duration) {
	for _, id := range p.Release {
		n.Release(id)
	}
	// The best go last, and so are evicted last. A hold outlasts its slot, in case
	// the next plan is late.
	for _, id := range slices.Backward(p.Hold) {
		n.Hold(id, now+slotLength*5/4)
	}
}
