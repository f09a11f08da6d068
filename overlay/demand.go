package overlay

import (
	"math"
	"slices"
	"time"
)

// demand counts an object's recent use. All counts decay as time passes.
type demand struct {
	at time.Duration
	// reads, of those that a subscription would answer, are set against writes.
	reads, writes float64
	// unsent is the reads that were paused here or behind here since the last
	// poll. The next one carries them toward the host (§3.2.3).
	unsent float64
	// sources is the host's count for each neighbour, and for itself.
	sources []source
	// meter is nil until the caller surveys.
	meter *meter
}

type source struct {
	from  *session // nil for this proxy's clients
	count float64
}

func sourceOf(sources *[]source, from *session) *source {
	return findOrAdd(sources, func(s source) bool { return s.from == from }, source{from: from})
}

// demand returns the replica's counts as of now.
func (c *core[S, U]) demand(r *replica[S, U]) *demand {
	d := &r.recent
	keep := max(0, 1-float64(c.now-d.at)/float64(c.config.Migration.Window))
	d.at = c.now
	if d.meter != nil {
		d.meter.follow(r.hostChangedAt())
	}
	// The conversions forbid fused arithmetic, so that every machine agrees.
	d.reads, d.writes, d.unsent = float64(d.reads*keep), float64(d.writes*keep), float64(d.unsent*keep)
	for i := range d.sources {
		d.sources[i].count = float64(d.sources[i].count * keep)
	}
	return d
}

// countReads records reads from a neighbour, or from clients if from is nil.
func (rd *reads[S, U]) countReads(r *replica[S, U], from *session, needHost bool, reads int) {
	d := rd.demand(r)
	rd.cache.used(r)
	if !needHost {
		d.reads += float64(reads)
		r.readsSeen += uint64(reads)
		if !r.HostCommits && rd.receivesPushes(r) {
			return // answered here wherever the host is
		}
	}
	if d.meter != nil && from != nil {
		rd.meterPoll(r, from)
	}
	if rd.hosts(r) {
		d.add(from, float64(reads))
	} else {
		d.unsent += float64(reads)
	}
}

func (d *demand) add(from *session, count float64) {
	d.sources = slices.DeleteFunc(d.sources, func(s source) bool { return s.from != nil && !s.from.open })
	sourceOf(&d.sources, from).count += count
	if d.meter != nil {
		d.meter.source(from).Reads += count
	}
}

func (d *demand) takeUnsent() uint64 {
	reads := math.Round(d.unsent)
	d.unsent = 0
	return uint64(reads)
}

// dominant returns the neighbour that sends more than a share of the demand,
// if any. Its lead must also be four standard deviations above an even split,
// so that chance alone does not move an object.
func (d *demand) dominant(share float64) *session {
	var top source
	total := 0.0
	for _, s := range d.sources {
		total += s.count
		if s.count > top.count {
			top = s
		}
	}
	if top.count > share*total && 2*top.count > total+float64(4*math.Sqrt(total)) {
		return top.from
	}
	return nil
}
