// Package timeline is the virtual time that simulations run in.
package timeline

import "time"

// A Queue holds events that run in order of time, and then in the
// order that they were scheduled.
type Queue struct {
	// Now is the time of the event that is running.
	Now       time.Duration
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

// After schedules an event.
func (q *Queue) After(d time.Duration, run func()) { q.At(q.Now+d, run) }

// At schedules an event, for now if the time has passed.
func (q *Queue) At(t time.Duration, run func()) {
	q.scheduled++
	h := append(q.events, event{max(t, q.Now), q.scheduled, run}) //nolint:gocritic // stored below
	for i := len(h) - 1; i > 0 && h[i].before(h[(i-1)/2]); i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
	q.events = h
}

func (q *Queue) pop() event {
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

// Step runs the next event, and reports whether one was due by a time.
func (q *Queue) Step(by time.Duration) bool {
	if len(q.events) == 0 || q.events[0].at > by {
		q.Now = max(q.Now, by)
		return false
	}
	e := q.pop()
	q.Now = e.at
	e.run()
	return true
}
