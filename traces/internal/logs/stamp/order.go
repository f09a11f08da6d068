package stamp

// A dateOrder finds out whether 03/06/2026 is in March or in June. That matters
// only once the date changes, and then the right order gives the smaller step.
type dateOrder struct {
	dayFirst bool
	decided  bool
	previous civil
	// shift keeps later dates in line with those read in the wrong order.
	shift int64
}

func (o *dateOrder) midnight(t civil) (int64, bool) {
	switch {
	case o.previous.year == 0:
		o.dayFirst = t.month > 12 || t.day <= 12 && !t.twelveHour
		o.decided = t.month > 12 || t.day > 12
		o.previous = t
	case !o.decided && (t.month != o.previous.month || t.day != o.previous.day):
		o.decide(t)
	}
	at, ok := t.inOrder(o.dayFirst)
	return at + o.shift, ok
}

func (o *dateOrder) decide(t civil) {
	o.decided = true
	from, _ := o.previous.inOrder(o.dayFirst)
	to, valid := t.inOrder(o.dayFirst)
	otherFrom, _ := o.previous.inOrder(!o.dayFirst)
	otherTo, otherValid := t.inOrder(!o.dayFirst)
	if otherValid && (!valid || distance(otherFrom, otherTo) < distance(from, to)) {
		o.dayFirst, o.shift = !o.dayFirst, from-otherFrom
	}
}

func (t civil) inOrder(dayFirst bool) (at int64, valid bool) {
	if dayFirst {
		t.month, t.day = t.day, t.month
	}
	return midnight(t.year, t.month, t.day), t.month <= 12
}

func distance(a, b int64) int64 { return max(a-b, b-a) }
