package logs

import (
	"errors"
	"iter"
	"time"

	"github.com/loko-dns/loko/traces/internal/event"
	"github.com/loko-dns/loko/traces/internal/logs/record"
)

// Events yields the queries of all the files in order of time. It can be ranged
// over once.
func (l *Log) Events() event.Stream {
	return func(yield func(event.Event, error) bool) {
		if l.used {
			yield(event.Event{}, errors.New("a log can be read only once"))
			return
		}
		l.used = true
		var first, last, late int64
		for e, err := range sorted(l.merged()) {
			if err != nil {
				yield(event.Event{}, err)
				return
			}
			if l.notes.queries.Add(1) == 1 {
				first, last = e.time, e.time
			}
			if e.time < last {
				late++
			}
			last = max(last, e.time)
			e.event.At = time.Duration(last - first)
			if !yield(e.event, nil) {
				break
			}
		}
		if late > 0 {
			l.notes.warn("%d queries were more than %d places out of order, and were replayed late: "+
				"sort the log by time", late, windowSize)
		}
	}
}

// sorted passes entries through a window.
func sorted(entries iter.Seq2[entry, error]) iter.Seq2[entry, error] {
	return func(yield func(entry, error) bool) {
		var w window
		for e, err := range entries {
			if err != nil {
				yield(entry{}, err)
				return
			}
			w.push(e)
			if w.len() > windowSize && !yield(w.pop(), nil) {
				return
			}
		}
		for w.len() > 0 {
			if !yield(w.pop(), nil) {
				return
			}
		}
	}
}

// merged always yields from the file whose next query is the earliest.
func (l *Log) merged() iter.Seq2[entry, error] {
	return func(yield func(entry, error) bool) {
		var (
			heads           queue
			r               record.Record
			serial, untimed int64
		)
		start := l.start()
		advance := func(in *input) bool {
			ok, err := in.next(&r)
			if err != nil {
				yield(entry{}, err)
				return false
			}
			if ok {
				if !in.timed {
					r.Time = start + int64(float64(untimed)*float64(time.Second)/l.rate)
					untimed++
				}
				serial++
				heads.push(entry{r.Time, serial, in, r.Event})
			}
			return true
		}
		for _, in := range l.inputs {
			if !advance(in) {
				return
			}
		}
		for len(heads) > 0 {
			if e := heads.pop(); !yield(e, nil) || !advance(e.from) {
				return
			}
		}
	}
}

// start is when the files without times begin: with the earliest of the others.
func (l *Log) start() (at int64) {
	found := false
	for _, in := range l.inputs {
		if in.timed && (!found || in.last < at) {
			at, found = in.last, true
		}
	}
	return at
}
