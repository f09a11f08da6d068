package stamp

import (
	"strings"
	"time"
)

// A civil is a date and time as written.
type civil struct {
	year, month, day int   // year is 0 if it is left out
	eitherOrder      bool  // month and day may be the other way round
	twelveHour       bool  // the time has AM or PM
	sinceMidnight    int64 // in UTC, so it may reach into the next or last day
}

// parseCivil reads a date and a time from the start of s.
func parseCivil(s string) (t civil, rest string, ok bool) {
	if isDigit(s[0]) {
		s, ok = t.parseDate(s)
	} else {
		s, ok = t.parseSyslogDate(s)
	}
	if !ok || !t.plausible() {
		return t, "", false
	}
	for s != "" && strings.IndexByte("T .,:\t", s[0]) >= 0 {
		s = s[1:]
	}
	rest, ok = t.parseTime(s)
	return t, rest, ok
}

func (t *civil) plausible() bool {
	swapped := t.eitherOrder && t.month <= 31 && t.day <= 12
	day := 1 <= t.day && t.day <= 31
	month := 1 <= t.month && (t.month <= 12 || swapped)
	year := t.year == 0 || firstYear <= t.year && t.year <= lastYear
	return day && month && year
}

// parseSyslogDate reads "Mar  2", "Mar 2 2026" or "March 2, 2026".
func (t *civil) parseSyslogDate(s string) (string, bool) {
	t.month, s = monthName(s)
	if t.month == 0 {
		return "", false
	}
	day, digits, s := number(strings.TrimLeft(s, " "))
	t.day = int(day)
	if year, digits, rest := number(strings.TrimLeft(s, ", ")); digits == 4 {
		t.year, s = int(year), rest
	}
	return s, digits <= 2
}

// parseDate reads 20260302, or three parts with the year first or last.
func (t *civil) parseDate(s string) (string, bool) {
	first, firstDigits, s := number(s)
	if firstDigits == len("20060102") {
		t.year, t.month, t.day = int(first/10000), int(first/100%100), int(first%100)
		return s, true
	}
	separator, s := dateSeparator(s)
	if separator == 0 || firstDigits > 4 {
		return "", false
	}
	middle, middleDigits, s := number(s)
	named := middleDigits == 0
	t.month = int(middle)
	if named {
		t.month, s = monthName(s)
	}
	again, s := dateSeparator(s)
	last, lastDigits, s := number(s)
	separated := again == separator && (separator != ' ' || named)
	if !separated || middleDigits > 2 || lastDigits > 4 {
		return "", false
	}
	if firstDigits == 4 {
		t.year, t.day = int(first), int(last)
		return s, true
	}
	t.year, t.day = int(last), int(first)
	if lastDigits == 2 {
		t.year += 2000
	}
	if !named && separator != '.' { // no country writes month.day.year
		t.month, t.day = t.day, t.month
		t.eitherOrder = true
	}
	return s, t.year != 0
}

func dateSeparator(s string) (byte, string) {
	if s == "" || strings.IndexByte("-/. ", s[0]) < 0 {
		return 0, s
	}
	return s[0], strings.TrimPrefix(s[1:], " ")
}

var months = [...]string{"jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"}

// monthName returns 0 unless s starts with the English name of a month.
func monthName(s string) (month int, rest string) {
	if len(s) < 3 {
		return 0, s
	}
	a, b, c := s[0]|0x20, s[1]|0x20, s[2]|0x20
	for i, name := range &months {
		if name[0] == a && name[1] == b && name[2] == c {
			for s != "" && isLetter(s[0]) {
				s = s[1:]
			}
			return i + 1, s
		}
	}
	return 0, s
}

// parseTime reads hours and minutes, then any seconds, half of the day and zone.
func (t *civil) parseTime(s string) (string, bool) {
	half, s := meridiem(s)
	hour, digits, s := number(strings.TrimPrefix(s, " "))
	if digits == 0 || digits > 2 || hour > 24 {
		return "", false
	}
	minute, s, ok := sixtieths(s)
	if !ok {
		return "", false
	}
	second, s, _ := sixtieths(s)
	part, s := fraction(s)
	if half == noHalf {
		half, s = meridiem(s)
	}
	t.twelveHour = half != noHalf
	if t.twelveHour {
		hour %= 12
	}
	if half == afternoon {
		hour += 12
	}
	east, s := zone(s)
	t.sinceMidnight = ((hour*60+minute-east)*60+second)*int64(time.Second) + part
	return s, true
}

func sixtieths(s string) (n int64, rest string, ok bool) {
	if s == "" || s[0] != ':' && s[0] != '.' {
		return 0, s, false
	}
	n, digits, rest := number(s[1:])
	if digits == 0 || digits > 2 || n > 60 {
		return 0, s, false
	}
	return n, rest, true
}

// zone reads any +01, +0100 or +01:00, as minutes east of Greenwich.
func zone(s string) (east int64, rest string) {
	z := strings.TrimPrefix(s, " ")
	if z == "" || z[0] != '+' && z[0] != '-' {
		return 0, s
	}
	n, digits, rest := number(z[1:])
	switch digits {
	case 2:
		east, rest, _ = sixtieths(rest)
		east += n * 60
	case 4:
		east = n/100*60 + n%100
	default:
		return 0, s
	}
	if z[0] == '-' {
		east = -east
	}
	return east, rest
}
