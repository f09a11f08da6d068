package rdata

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// substitution is the string in which a NAPTR rewrites a name (RFC 3402 §3.2).
var substitution = field{
	parse: text.parse,
	decode: func(d *decoder) {
		expression := d.counted()
		if err := checkSubstitution(string(expression)); err != nil {
			d.refuse("its expression %w", err)
		}
		d.printAs(Quote, expression)
	},
	isString: true,
}

func checkSubstitution(s string) error {
	if s == "" {
		return nil
	}
	parts := splitUnescaped(s[1:], s[0])
	switch {
	case strings.Contains(s, "\x00"):
		return errors.New("holds a zero byte")
	case isDigit(s[0]) || s[0] == '\\' || s[0] == 'i' || len(parts) != 3 || strings.Trim(parts[2], "i") != "":
		return errors.New("is not !pattern!replacement!, with at most the flag i after that")
	}
	groups, err := countGroups(parts[0])
	if err != nil {
		return err
	}
	for replacement := parts[1]; ; {
		_, escaped, found := strings.Cut(replacement, `\`)
		if !found {
			return nil
		}
		if c := escaped[0]; isDigit(c) && (c == '0' || int(c-'0') > groups) {
			return fmt.Errorf(`uses \%c, and its pattern has no such group in parentheses`, c)
		}
		replacement = escaped[1:]
	}
}

func splitUnescaped(s string, delimiter byte) (parts []string) {
	start := 0
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case delimiter:
			parts = append(parts, s[start:i])
			start = i + 1
		}
	}
	return append(parts, s[start:])
}

// A piece is what a pattern has just had, which decides what may follow.
type piece int

const (
	opening      piece = iota // its start, or that of a group
	bar                       // between alternatives
	atom                      // which may be repeated
	unrepeatable              // an anchor or a repetition
)

var errEmptyAlternative = errors.New("has an empty pattern or alternative")

// countGroups checks a POSIX extended regular expression, whose escapes are whole. Package regexp would not
// do: it has no back references, and takes repetitions and empty alternatives that BIND refuses.
func countGroups(pattern string) (groups int, err error) {
	last, depth := opening, 0
	for rest := pattern; rest != ""; {
		c, size, next := rest[0], 1, atom
		isBound := c == '{' && len(rest) > 1 && isDigit(rest[1])
		switch {
		case c == '\\' && isDigit(rest[1]) && int(rest[1]-'0') > groups:
			err = fmt.Errorf("refers to group %c before it begins", rest[1])
		case c == '\\':
			size = 2
		case c == '[':
			size, err = bracketLen(rest)
		case c == '(':
			groups++
			depth++
			next = opening
		case c == ')' && depth > 0 && last == bar, c == '|' && last < atom:
			err = errEmptyAlternative
		case c == ')':
			depth = max(0, depth-1)
		case c == '|':
			next = bar
		case c == '^' || c == '$':
			next = unrepeatable
		case (isBound || strings.IndexByte("*+?", c) >= 0) && last != atom:
			err = fmt.Errorf(`has a %c with nothing to repeat: write \\%[1]c for the character itself`, c)
		case isBound:
			size, err = boundLen(rest)
			next = unrepeatable
		case strings.IndexByte("*+?", c) >= 0:
			next = unrepeatable
		}
		if err != nil {
			return 0, err
		}
		last, rest = next, rest[size:]
	}
	if depth > 0 {
		return 0, errors.New(`has a "(" that is not closed`)
	} else if last < atom {
		return 0, errEmptyAlternative
	}
	return groups, nil
}

var bound = regexp.MustCompile(`^\{(\d+)(?:,(\d*))?\}`)

// boundLen returns the size of the {least,most} that starts s.
func boundLen(s string) (int, error) {
	if m := bound.FindStringSubmatch(s); m != nil {
		least, leastErr := strconv.ParseUint(m[1], 10, 8)
		most, mostErr := strconv.ParseUint(m[2], 10, 8)
		if leastErr == nil && (m[2] == "" || mostErr == nil && least <= most) {
			return len(m[0]), nil
		}
	}
	return 0, errors.New("has a repetition that is not {least,most}, with numbers up to 255")
}

var classes = strings.Fields("alnum alpha blank cntrl digit graph lower print punct space upper xdigit")

var errRange = errors.New(`has a range in "[]" that runs backwards or is malformed`)

// bracketLen returns the size of the list in brackets that starts s.
func bracketLen(s string) (int, error) {
	rest := strings.TrimPrefix(s[1:], "^")
	previous := 0 // the last character
	inRange, afterRange := false, false
	for first := true; rest != ""; first = false {
		c, size := int(rest[0]), 1
		switch {
		case c == ']' && !first:
			return len(s) - len(rest) + 1, nil
		case c == '-' && afterRange:
			return 0, errRange
		case c == '-' && !first && !inRange:
			inRange = true
		case c == '[' && len(rest) > 1 && strings.IndexByte(".=:", rest[1]) >= 0:
			kind := rest[1]
			inner, _, closed := strings.Cut(rest[2:], string(kind)+"]")
			if !closed || inner == "" || kind == ':' && !slices.Contains(classes, inner) {
				return 0, fmt.Errorf(`has a "[%c" that starts no class, such as [:digit:]`, kind)
			}
			size = len("[::]") + len(inner)
			if kind != '.' && inRange {
				return 0, errRange
			} else if kind == '.' {
				previous = int(inner[0]) << (8 * min(len(inner)-1, 1)) // a longer element sorts last
				inRange, afterRange = false, inRange
			}
		case c == '[': // BIND lets it take no part in a range
		case inRange && c < previous:
			return 0, errRange
		default:
			previous = c
			inRange, afterRange = false, inRange
		}
		rest = rest[size:]
	}
	return 0, errors.New(`has a "[" that is not closed`)
}
