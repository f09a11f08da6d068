package overlay

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// A read that must see the present cannot use a poll that left before it came. With one poll
// in flight it would wait up to a round trip at every hop, and so twice as long with each.
// So further polls follow the first at even intervals, and each still stands for many reads.
const (
	pollsPerTrip = 6
	maxPolls     = pollsPerTrip + 2
	// minPollGap leaves a short link with one poll at a time, which merges the most reads.
	minPollGap = 2 * time.Millisecond
	// assumedTrip holds until a poll has been answered.
	assumedTrip = 100 * time.Millisecond
	// A poll that takes stalledTrips round trips is behind a fault or a large reply, and more would only queue.
	stalledTrips = 4
	// Polls in flight mostly start from one version, so each reply repeats the one before.
	// So an extra poll is declined if its reply would have more than maxExtraReply bytes.
	maxExtraReply = 16 << 10
)

// A tripTime is how long polls take to be answered, or zero before the first.
type tripTime time.Duration

// add keeps a moving average.
func (t *tripTime) add(sample time.Duration) {
	if *t == 0 {
		*t = tripTime(sample)
	}
	*t += (tripTime(sample) - *t) / 4
}

// pacer wakes the replicas whose next poll waits for its time.
type pacer[S, U any] struct {
	waiting []*replica[S, U]
	next    time.Duration // the earliest of their times, if there are any
}

func (p *pacer[S, U]) wakeAt(r *replica[S, U], due time.Duration) {
	if len(p.waiting) == 0 || due < p.next {
		p.next = due
	}
	if r.pollDue == 0 {
		p.waiting = append(p.waiting, r)
	}
	r.pollDue = due
}

func (p *pacer[S, U]) deadline() time.Duration {
	if len(p.waiting) == 0 {
		return forever
	}
	return p.next
}

// touchPaced marks the replicas whose time has come.
func (rd *reads[S, U]) touchPaced() {
	if rd.now < rd.pacer.deadline() {
		return
	}
	rd.pacer.next = forever
	rd.pacer.waiting = slices.DeleteFunc(rd.pacer.waiting, func(r *replica[S, U]) bool {
		if r.pollDue > rd.now {
			rd.pacer.next = min(rd.pacer.next, r.pollDue)
			return false
		}
		r.pollDue = 0
		rd.touch(r)
		return true
	})
}

// pollAgain sends another poll for the reads that none in flight can answer, if it is time.
func (rd *reads[S, U]) pollAgain(r *replica[S, U]) {
	first, last := r.polls[0], r.polls[len(r.polls)-1]
	trip := cmp.Or(time.Duration(r.roundTrip), assumedTrip)
	// Each reply to a proxy that holds nothing would bring the whole state.
	if !r.held() || len(r.polls) == maxPolls || rd.revision(last.via) < pacingRevision {
		return
	}
	if r.declined || rd.now-first.sent > stalledTrips*trip {
		return
	}
	unserved := func(w *waiter) bool {
		return rd.needsPoll(r, w) && !slices.ContainsFunc(r.polls, func(p *pollInFlight[S]) bool { return p.mayServe(w) })
	}
	// Later reads are likelier to be unserved, and there may be thousands.
	for _, w := range slices.Backward(r.waiters) {
		if !unserved(w) {
			continue
		}
		if due := last.sent + max(trip/pollsPerTrip, minPollGap); rd.now < due {
			rd.pacer.wakeAt(r, due)
		} else {
			rd.sendPoll(r, last.via, r.needOf(unserved))
		}
		return
	}
}

// Cluster reads anywhere on the way to the host may share a poll, and count as begun with the
// read that it was sent for. So that read must be given this very answer: it may neither be
// declined once the poll has left, nor take a later answer that overtakes its own.

// lastHostPollBefore returns when the last poll for the host left, of those still in flight before a tag.
func (r *reading[S]) lastHostPollBefore(tag uint64) time.Duration {
	for _, earlier := range slices.Backward(r.polls) {
		if earlier.host && earlier.tag < tag {
			return earlier.sent
		}
	}
	return never
}

// decline ends an extra poll whose reply would be large, and reports whether it did.
func (rd *reads[S, U]) decline(r *replica[S, U], w *waiter, reply delta[S, U]) bool {
	large := w.extra && reply.size(rd.config.Type) > maxExtraReply
	if large {
		rd.send(w.from, r.id, &pollDeclined{w.tag})
	}
	return large
}

// declineEarly ends the extra polls that are far behind the copy, before a poll leaves for them.
func (rd *reads[S, U]) declineEarly(r *replica[S, U]) {
	last := r.lastHostPollBefore(math.MaxUint64)
	r.waiters = slices.DeleteFunc(r.waiters, func(w *waiter) bool {
		if !w.extra || w.arrived <= last || w.have.Number >= r.Version.Number || w.weighedAt == r.Version.Number {
			return false
		}
		w.weighedAt = r.Version.Number
		return rd.decline(r, w, r.deltaTo(r.snapshot, w.have))
	})
}

// onPollDeclined leaves the poll's reads to the next ordinary one.
func (rd *reads[S, U]) onPollDeclined(s *session, id ID, m *pollDeclined) {
	r := rd.replicas[id]
	if r == nil {
		return
	}
	if i := r.findPoll(s, m.tag); i >= 0 {
		r.polls = slices.Delete(r.polls, i, i+1)
		r.declined = true
		rd.touch(r)
	}
}

// mayServe reports whether the poll was late and strict enough for a read.
func (p *pollInFlight[S]) mayServe(w *waiter) bool {
	return (p.host || !w.host) && (w.maxAge == forever || p.sent >= w.arrived-w.maxAge)
}
