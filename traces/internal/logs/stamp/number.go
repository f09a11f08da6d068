package stamp

import "time"

// Epoch reads a count of seconds or, by its length, of milliseconds,
// microseconds or nanoseconds since 1970.
func Epoch(s string) (int64, bool) {
	whole, digits, s := number(s)
	part, s := fraction(s)
	if digits == 0 || s != "" {
		return 0, false
	}
	unit := int64(time.Second)
	for ; digits > 10; digits -= 3 {
		unit /= 1000
	}
	const latest = (lastYear - firstYear) * 365 * day
	if whole < 0 || whole > latest/unit {
		return 0, false
	}
	return whole*unit + part*unit/int64(time.Second), true
}

// SpreadsheetDays reads a spreadsheet's date of this century: days since 1900,
// with a fraction, to the millisecond.
func SpreadsheetDays(s string) (int64, bool) {
	const year1970, year2000, year2100 = 25569, 36526, 73051
	days, _, rest := number(s)
	part, end := fraction(rest)
	if days < year2000 || days >= year2100 || rest == "" || end != "" {
		return 0, false
	}
	sinceMidnight := time.Duration(part * (day / int64(time.Second)))
	return (days-year1970)*day + int64(sinceMidnight.Round(time.Millisecond)), true
}

// number reads at most the 19 digits of a time in nanoseconds.
func number(s string) (n int64, digits int, rest string) {
	for digits < min(len(s), 19) && isDigit(s[digits]) {
		n = n*10 + int64(s[digits]-'0')
		digits++
	}
	return n, digits, s[digits:]
}

// fraction reads any decimal point or comma and its digits, as nanoseconds.
func fraction(s string) (nanoseconds int64, rest string) {
	if len(s) < 2 || s[0] != '.' && s[0] != ',' || !isDigit(s[1]) {
		return 0, s
	}
	s = s[1:]
	for unit := int64(time.Second / 10); s != "" && isDigit(s[0]); unit /= 10 {
		nanoseconds += int64(s[0]-'0') * unit
		s = s[1:]
	}
	return nanoseconds, s
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }
