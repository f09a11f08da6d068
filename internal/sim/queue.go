package sim

import "time"

// A queue is virtual time: events that run in order of time, and then in the
// order that they were scheduled.
type queue struct {
	now       time.Duration
	scheduled uint64
	// events is a binary heap. container/heap would allocate for each event.
	events []event
}

type event struct {
	at     time.Duration
	number uint64
	run    func()
}

func (e event) before(other event) bool {
	return e.at < other.at || e.at == other.at && e.number < other.number
}

func (q *queue) after(d time.Duration, run func()) { q.at(q.now+d, run) }

func (q *queue) at(t time.Duration, run func()) {
	q.scheduled++
	h := append(q.events, event{max(t, q.now), q.scheduled, run}) //nolint:gocritic // stored below
	for i := len(h) - 1; i > 0 && h[i].before(h[(i-1)/2]); i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
	q.events = h
}

func (q *queue) pop() event {
	h, last := q.events, len(q.events)-1
	first := h[0]
	h[0], h[last] = h[last], event{}
	h = h[:last]
	for i, child := 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && h[child+1].before(h[child]) {
			child++
		}
		if !h[child].before(h[i]) {
			break
		}
		h[i], h[child] = h[child], h[i]
	}
	q.events = h
	return first
}

// step runs the next event, and reports whether one was due by a time.
func (q *queue) step(by time.Duration) bool {
	if len(q.events) == 0 || q.events[0].at > by {
		q.now = max(q.now, by)
		return false
	}
	e := q.pop()
	q.now = e.at
	e.run()
	return true
}
