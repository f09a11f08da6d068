package zonefile

import (
	"errors"
	"fmt"
	"iter"
	"regexp"
	"strings"

	"github.com/miekg/dns"
)

// This file is about what dig and kdig print for an AXFR.

// errTSIG marks the signature of a message, which they print among the records.
var errTSIG = errors.New("the TSIG lines of a transfer are skipped")

var (
	transferBanner    = regexp.MustCompile(`^; <<>> DiG .* (?i:axfr)\b|^;; AXFR for `)
	changesBanner     = regexp.MustCompile(`^; <<>> DiG .* (?i:ixfr)=|^;; IXFR for `)
	transferSignature = regexp.MustCompile(`(?m)^[^\s;]+\s+0\s+ANY\s+TSIG\s`)
	transferFailed    = regexp.MustCompile(`^(; Transfer failed|;; (Couldn't verify signature|` +
		`WARNING -- Some TSIG could not be validated|WARNING: reply verification))`)
)

const (
	// After this dig starts again, and what it has printed stays.
	digRetry = ";; communications error to "
	// Dig prints this only for a whole transfer. Kdig prints its figures regardless.
	digDone = ";; XFR size: "
)

// checkTransfer refuses the output of a transfer that did not end well. Applying it would delete what it lacks.
func checkTransfer(src *source) error {
	fail := func(offset int, format string, args ...any) error {
		line := 1 + strings.Count(src.text[:offset], "\n")
		return &Error{[]Problem{{src.path, line, fmt.Sprintf(format, args...)}}}
	}
	isTransfer := strings.Contains(src.text, "TSIG") && transferSignature.MatchString(src.text)
	lastTry, done := 0, false
	for offset, comment := range commentLines(src.text) {
		switch {
		case transferFailed.MatchString(comment):
			return fail(offset, "the transfer failed, with %s: check that the server has the zone, "+
				"and allows transfers to this address and key", excerpt(strings.Trim(comment, "; \r")))
		case changesBanner.MatchString(comment):
			return fail(offset, "an IXFR may hold only a zone's changes, or only its SOA: ask for axfr")
		case strings.HasPrefix(comment, digRetry):
			isTransfer, lastTry, done = true, offset, false
		case strings.HasPrefix(comment, digDone):
			done = true
		case transferBanner.MatchString(comment):
			isTransfer = true
		}
	}
	if !isTransfer || done {
		return nil
	}
	end := len(strings.TrimSpace(src.text))
	switch countSOAs(src.text[lastTry:]) {
	case 0:
		return fail(end, "the transfer failed or was cut off: check that the server is up, has the zone, "+
			"and allows transfers to this address and key")
	case 1:
		return fail(end, "the transfer was cut off before its closing SOA: make it again; "+
			"or if you took that SOA out of a whole transfer, put it back")
	}
	return nil
}

// commentLines yields the lines that start with a semicolon, each after its offset.
func commentLines(text string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		for at := 0; ; {
			n := strings.IndexByte(text[at:], ';')
			if n < 0 {
				return
			}
			at += n
			line, _, _ := strings.Cut(text[at:], "\n")
			starts := at == 0 || text[at-1] == '\n' || text[:at] == byteOrderMark
			if starts && !yield(at, line) {
				return
			}
			at += len(line)
		}
	}
}

func countSOAs(text string) (n int) {
	for l := (lexer{text: text}); l.more(); {
		if e, err := l.next(); err == nil && len(e.words) > 1 {
			if h, _, _ := parseHeader(e.words[1:]); h.rrtype == dns.TypeSOA {
				n++
			}
		}
	}
	return n
}
