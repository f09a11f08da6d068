// Package stamp reads the times in logs, however they are spelled. A replay
// needs only the gaps between times, so one without a zone is taken as UTC.
package stamp

import (
	"strings"
	"time"
)

const (
	day      = int64(24 * time.Hour)
	halfYear = 183 * day

	// Nanoseconds since 1970 stay well within 64 bits between these years.
	firstYear, lastYear = 1970, 2200
)

// A Clock reads the times of one log as nanoseconds since 1970, and fills in
// what they leave out from those before. A copy carries on independently.
type Clock struct {
	last int64
	// leapYear is a common year, as guessed, that turned out to have 29 February.
	leapYear int
	order    dateOrder
}

// NewClock returns a clock for a log that ended at about the given time.
func NewClock(end time.Time) Clock {
	return Clock{last: end.UnixNano() - halfYear + day}
}

// Find returns the last time in the prefix of a line. Where syslog and the
// program both give one, that is the program's, which is the more exact.
func (c *Clock) Find(prefix string) (int64, bool) {
	var found civil
	var ok bool
	for s := prefix; s != ""; {
		if t, rest, is := parseCivil(s); is {
			found, ok, s = t, true, rest
		}
		s = nextWord(s)
	}
	if ok {
		return c.resolve(found)
	}
	// Only the first word may be a bare number: a later one could be anything.
	first, _, _ := strings.Cut(strings.TrimPrefix(prefix, "["), " ")
	first = strings.TrimSuffix(first, "]")
	if len(first) < len("1000000000") {
		return 0, false
	}
	return Epoch(first)
}

func nextWord(s string) string {
	for i := range len(s) {
		switch s[i] {
		case ' ', '\t', '[', '>', '"':
			return s[i+1:]
		}
	}
	return ""
}

// Parse reads a field that holds a date and time, a time of day or a number.
func (c *Clock) Parse(field string) (int64, bool) {
	if t, ok := Epoch(field); ok {
		return t, true
	}
	if t, ok := c.Find(field); ok {
		return t, true
	}
	var t civil
	if rest, ok := t.parseTime(field); !ok || strings.TrimSpace(rest) != "" {
		return 0, false
	}
	// The day is the one that puts this time nearest to the last.
	at := c.last - c.last%day + t.sinceMidnight
	switch {
	case at < c.last-day/2:
		at += day
	case at > c.last+day/2:
		at -= day
	}
	c.last = at
	return at, true
}

func (c *Clock) resolve(t civil) (int64, bool) {
	var at int64
	switch {
	case t.year == 0:
		at = c.nearestYear(t)
	case t.eitherOrder:
		var ok bool
		if at, ok = c.order.midnight(t); !ok {
			return 0, false
		}
	default:
		at = midnight(t.year, t.month, t.day)
	}
	c.last = at + t.sinceMidnight
	return c.last, true
}

// nearestYear returns the midnight of a date without a year that is nearest to
// the last time read, so that January follows December.
func (c *Clock) nearestYear(t civil) int64 {
	year := time.Unix(0, c.last).UTC().Year()
	switch at := midnight(year, t.month, t.day); {
	case at < c.last-halfYear && year < lastYear:
		year++
	case at > c.last+halfYear && year > firstYear:
		year--
	}
	at := midnight(year, t.month, t.day)
	if t.month == 2 && t.day == 29 && at == midnight(year, 3, 1) {
		c.leapYear = year
	}
	if c.leapYear != 0 && (year > c.leapYear || year == c.leapYear && t.month > 2) {
		at += day
	}
	return at
}

func midnight(year, month, day int) int64 {
	return time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC).UnixNano()
}
