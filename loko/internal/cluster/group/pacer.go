package group

import (
	"sync"
	"time"
)

const (
	// partTime is the delay that one part may add to whatever comes after it.
	partTime = 120 * time.Millisecond
	minPart  = 2 << 10
	maxPart  = 512 << 10
	// maxGrowth bounds the step from one part's size to the next.
	maxGrowth = 4
	// A speed that was measured longer ago than paceMemory is not relied on.
	paceMemory = 5 * time.Second
)

// A pacer sizes the parts of a transfer by how long the earlier ones took.
type pacer struct {
	limit int // on the size

	mu   sync.Mutex
	size int
	// latency is what even an empty part would take.
	latency  time.Duration
	measured time.Time
}

// next returns the size of a part to send now.
func (p *pacer) next(now time.Time) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	if now.Sub(p.measured) > paceMemory {
		p.size = minPart
	}
	return p.size
}

// record takes the time of a part that has arrived.
func (p *pacer) record(size int, began, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	took := now.Sub(began)
	if p.size <= minPart && size <= 2*minPart || took < p.latency {
		p.latency = took
	}
	delay := max(took-p.latency, partTime/maxGrowth)
	fits := int(min(int64(size)*int64(partTime)/int64(delay), int64(p.limit)))
	if size < p.size && delay < partTime { // a short last part says little
		fits = max(fits, p.size)
	}
	p.size = max(fits, minPart)
	p.measured = now
}
