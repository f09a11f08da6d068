package zonefile

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
)

var errGenerate = errors.New(
	"$GENERATE takes a range, a name, a type and data: write it like $GENERATE 1-9 host$ A 192.0.2.$")

// A generator is BIND's "$GENERATE range name [ttl] [class] type data".
type generator struct {
	start, stop, step int64
	header            header
	name, data        string // templates
	unquoted          bool   // the data is several words
}

func parseGenerator(args []string) (g generator, err error) {
	if len(args) < 4 {
		return g, errGenerate
	}
	if g.start, g.stop, g.step, err = parseRange(args[0]); err != nil {
		return g, err
	}
	if g.count() > maxGenerate {
		return g, fmt.Errorf("the range makes %d records and the limit is %d: narrow it, or use a wildcard",
			g.count(), maxGenerate)
	}
	h, words, err := parseHeader(args[2:])
	g.header, g.name, g.data = h, args[1], strings.Join(words, " ")
	g.unquoted = len(words) > 1
	if len(words) == 1 && isQuoted(g.data) { // these quotes only hold the fields together
		g.data = strings.ReplaceAll(unquote(g.data), `\"`, `"`)
	}
	return g, err
}

func (g generator) count() int64 { return (g.stop-g.start)/g.step + 1 }

// record returns the owner and the data that the number n gives.
func (g generator) record(origin string, n int64) (name string, words []string, err error) {
	if name, err = expand(g.name, n); err != nil {
		return "", nil, err
	}
	if name, err = absolute(name, origin); err != nil {
		return "", nil, err
	}
	data, err := expand(g.data, n)
	if err != nil {
		return "", nil, err
	}
	words, err = splitFields(data)
	return name, words, err
}

func (r *reader) generate(origin string, at position, args []string) error {
	g, err := parseGenerator(args)
	if err != nil {
		return err
	}
	if g.unquoted {
		r.report.refuse(at, `BIND reads only one word of data after $GENERATE: put the data in quotes, like "10 mail$"`)
	}
	for n := g.start; n <= g.stop && !r.report.stopped; n += g.step {
		name, words, err := g.record(origin, n)
		if err == nil {
			err = r.record(scope{origin, name}, at, g.header, words)
		}
		if err != nil {
			return fmt.Errorf("$GENERATE at %d: %w", n, err)
		}
	}
	return nil
}

func parseRange(word string) (start, stop, step int64, err error) {
	bounds, by, stepped := strings.Cut(word, "/")
	if !stepped {
		by = "1"
	}
	from, to, _ := strings.Cut(bounds, "-")
	start, startErr := strconv.ParseInt(from, 10, 32)
	stop, stopErr := strconv.ParseInt(to, 10, 32)
	step, stepErr := strconv.ParseInt(by, 10, 32)
	if errors.Join(startErr, stopErr, stepErr) != nil || stop < start || step < 1 {
		return 0, 0, 0, fmt.Errorf("%s is not a range: write start-stop or start-stop/step, going up, like 1-254",
			excerpt(word))
	}
	return start, stop, step, nil
}

// expand replaces each $ and ${offset,width,base} with n. $$ is a dollar sign.
func expand(template string, n int64) (string, error) {
	var out []byte
	for s := template; s != ""; {
		switch {
		case len(out) > maxEntry:
			return "", errLongEntry
		case s[0] == '\\' && len(s) > 1:
			out, s = append(out, s[:2]...), s[2:]
		case s[0] != '$':
			out, s = append(out, s[0]), s[1:]
		case strings.HasPrefix(s, "$$"):
			out, s = append(out, '$'), s[2:]
		case strings.HasPrefix(s, "${"):
			modifier, rest, closed := strings.Cut(s[2:], "}")
			text, ok := modify(n, modifier)
			if !closed || !ok {
				return "", fmt.Errorf("%s has a bad modifier: "+
					"write ${offset,width,base}, with a width up to %d and base d, o, x, X, n or N",
					excerpt(template), maxWidth)
			}
			out, s = append(out, text...), rest
		default:
			out, s = strconv.AppendInt(out, n, 10), s[1:]
		}
	}
	return string(out), nil
}

func modify(n int64, modifier string) (string, bool) {
	parts := []string{"", "0", "d"}
	copy(parts, strings.SplitN(modifier, ",", len(parts)))
	offset, offsetErr := strconv.ParseInt(parts[0], 10, 32)
	width, widthErr := strconv.Atoi(parts[1])
	n += offset
	if errors.Join(offsetErr, widthErr) != nil || width < 0 || width > maxWidth || n > math.MaxInt32 {
		return "", false
	}
	switch base := parts[2]; base {
	case "d":
		return fmt.Sprintf("%0*d", width, n), true
	case "o", "x", "X":
		return fmt.Sprintf("%0*"+base, width, uint32(n)), true
	case "n":
		return nibbles(uint32(n), width), true
	case "N":
		return strings.ToUpper(nibbles(uint32(n), width)), true
	}
	return "", false
}

// nibbles writes hexadecimal digits as labels, lowest first, as in ip6.arpa.
// The width counts the dots.
func nibbles(n uint32, width int) string {
	var out []byte
	for {
		out = strconv.AppendUint(out, uint64(n&0xf), 16)
		n >>= 4
		if n != 0 || len(out) < width {
			out = append(out, '.')
		}
		if n == 0 && len(out) >= width {
			return string(out)
		}
	}
}
