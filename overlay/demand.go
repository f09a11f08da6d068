package overlay

import (
	"math"
	"slices"
	"time"
)

// demand counts an object's recent use. Its counts decay as time passes, but for
// the sources' evidence.
type demand struct {
	at time.Duration
	// reads, of those that a subscription would answer, are set against writes.
	reads, writes float64
	// unsent is the reads that were paused here or behind here since the last
	// poll. The next one carries them toward the host (§3.2.3).
	unsent float64
	watch
	// meter is nil until the caller surveys.
	meter *meter
	// copied is the whole copies that were sent since the last survey.
	copied []Source
}

// A watch is what a host has seen since the object came.
type watch struct {
	// sources has each neighbour, and the host itself.
	sources []source
	// watched leaves out what is past a window of any silence.
	watched time.Duration
	bets    float64
}

type source struct {
	from  *session // nil for this proxy's clients
	count float64
	evidence
}

func sourceOf(sources *[]source, from *session) *source {
	return findOrAdd(sources, func(s source) bool { return s.from == from }, source{from: from})
}

// demand returns the replica's counts as of now.
func (c *core[S, U]) demand(r *replica[S, U]) *demand {
	d := &r.recent
	keep := max(0, 1-float64(c.now-d.at)/float64(c.config.Migration.Window))
	if len(d.sources) > 0 {
		d.watched += min(c.now-d.at, c.config.Migration.Window)
	}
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
		d.add(from, float64(reads), rd.config.Migration.Window)
	} else {
		d.unsent += float64(reads)
	}
}

func (d *demand) add(from *session, count float64, window time.Duration) {
	d.sources = slices.DeleteFunc(d.sources, func(s source) bool { return s.from != nil && !s.from.open })
	sourceOf(&d.sources, from).count += count
	if d.meter != nil {
		d.meter.source(from).Reads += count
	}
	if count > 0 {
		d.weigh(from, count, window)
	}
}

// weigh adds reads to the evidence for their source, and against all others.
func (d *demand) weigh(from *session, reads float64, window time.Duration) {
	d.bets++
	keep := lastingReads / (lastingReads + reads)
	for i := range d.sources {
		s := &d.sources[i]
		if s.from == from {
			s.lasting += reads
			s.win(stake(d.bets), d.at, window)
		} else {
			s.lose(stake(d.bets), reads)
		}
		s.lasting = float64(s.lasting * keep)
	}
}

func (d *demand) takeUnsent() uint64 {
	reads := math.Round(d.unsent)
	d.unsent = 0
	return uint64(reads)
}

// dominant returns the neighbour that sends more than a share of the demand, if
// any. So that chance alone does not move an object, its lead must be clear within
// the window, or have lasted.
func (d *demand) dominant(m Migration) *session {
	var top source
	var total, lasting float64
	for _, s := range d.sources {
		total, lasting = total+s.count, lasting+s.lasting
		if s.count > top.count {
			top = s
		}
	}
	lasted := top.convinces() && top.lasting > m.Threshold*lasting
	if top.count > m.Threshold*total && (lasted || clearLead(top.count, total, uint64(d.watched/m.Window))) {
		return top.from
	}
	return nil
}
