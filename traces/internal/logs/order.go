package logs

import "github.com/loko-dns/loko/traces/internal/event"

// windowSize is how many queries are held back to be put in order of time.
const windowSize = 1 << 17

// An entry is a query that waits for its turn.
type entry struct {
	time   int64
	serial int64 // keeps equal times in the order read
	from   *input
	event  event.Event
}

func (e *entry) before(other *entry) bool {
	return e.time < other.time || e.time == other.time && e.serial < other.serial
}

// A queue is a binary heap with the earliest entry first. With container/heap
// each entry would be allocated.
type queue []entry

func (q *queue) push(e entry) {
	*q = append(*q, e)
	h := *q
	for i := len(h) - 1; i > 0 && h[i].before(&h[(i-1)/2]); i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
}

func (q *queue) pop() entry {
	h := *q
	first := h[0]
	last := len(h) - 1
	h[0], h[last] = h[last], entry{}
	h = h[:last]
	for i, child := 0, 1; child < len(h); i, child = child, 2*child+1 {
		if child+1 < len(h) && h[child+1].before(&h[child]) {
			child++
		}
		if !h[child].before(&h[i]) {
			break
		}
		h[i], h[child] = h[child], h[i]
	}
	*q = h
	return first
}

// A window sorts entries. Most come in order, and those only stand in line.
type window struct {
	line []entry
	head int // in line
	late queue
}

func (w *window) len() int { return len(w.line) - w.head + len(w.late) }

func (w *window) push(e entry) {
	if w.head < len(w.line) && e.before(&w.line[len(w.line)-1]) {
		w.late.push(e)
		return
	}
	if w.head >= windowSize/4 {
		w.line, w.head = w.line[:copy(w.line, w.line[w.head:])], 0
	}
	w.line = append(w.line, e)
}

func (w *window) pop() entry {
	if w.head == len(w.line) || len(w.late) > 0 && w.late[0].before(&w.line[w.head]) {
		return w.late.pop()
	}
	w.head++
	return w.line[w.head-1]
}
