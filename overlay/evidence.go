package overlay

import (
	"math/bits"
	"time"
)

const (
	// lastingReads is about how many reads a lasting share is taken over.
	lastingReads = 64
	// burstsPerWindow sets how close two reads must be to count as one burst.
	burstsPerWindow = 100
	// convincing is the winnings that chance does not explain. A fair game takes a
	// purse of one so far at most once in as many games, however long they last
	// (Ville's inequality), so it may be looked at after every read.
	convincing = 1000
)

// wagers are the parts of a purse that are bet on each read. A bold one soon proves
// a large lead, and only a timid one proves a small lead.
var wagers = [...]float64{0.2, 0.5, 0.9}

// evidence is the case that one source sends most of an object's reads. It ages by
// reads and not by time, so it builds up however seldom they come.
type evidence struct {
	// lasting is how many of the latest reads were the source's.
	lasting float64
	// purses hold the winnings of betting, at evens, that each read is the source's.
	purses [len(wagers)]float64
	// burstEnds is when the source can next win.
	burstEnds time.Duration
}

// stake is what is added to each purse before the nth bet, so that a lead which
// begins late is still found. All stakes together come to one.
func stake(n float64) float64 { return 1 / float64(n*(n+1)) }

// win is for the source's own reads. Those that come together win once, as they may
// have one cause, or have been paused and counted late.
func (e *evidence) win(stake float64, now, window time.Duration) {
	if now < e.burstEnds {
		return
	}
	e.burstEnds = now + window/burstsPerWindow
	for i, wager := range wagers {
		// The bound lets a lead that has ended be forgotten soon.
		e.purses[i] = min(float64((e.purses[i]+stake)*(1+wager)), 2*convincing)
	}
}

// lose is for the reads of others, which each count.
func (e *evidence) lose(stake, reads float64) {
	for i, wager := range wagers {
		e.purses[i] += stake
		for range int(min(reads, lastingReads)) {
			e.purses[i] = float64(e.purses[i] * (1 - wager))
		}
	}
}

func (e *evidence) convinces() bool {
	for _, purse := range e.purses {
		if purse >= convincing {
			return true
		}
	}
	return false
}

// clearLead reports whether count is too large a part of one window's total to be
// chance. It asks for four standard deviations at first, and for more as windows
// pass, since each gives chance another try.
func clearLead(count, total float64, windows uint64) bool {
	lead, variances := count-(total-count), float64(16+2*bits.Len64(windows))
	return lead > 0 && float64(lead*lead) > float64(variances*total)
}
