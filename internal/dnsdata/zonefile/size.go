package zonefile

import (
	"slices"
	"strings"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// maxEscape is the most text that a byte of data needs: \DDD.
const maxEscape = 4

// A sizeCheck counts what a file would make without making it, so that a few lines
// that multiply are refused before the time and the memory are spent.
type sizeCheck struct {
	report  *report
	records int64
	data    int64 // the least that $GENERATE makes
}

// checkSize refuses a file that is sure to pass a limit on the whole zone. It
// leaves other mistakes for the reader to report.
func checkSize(src *source) error {
	has := func(directive string) bool { return strings.Contains(src.text, directive) }
	if !slices.ContainsFunc([]string{"$G", "$g", "$I", "$i"}, has) && strings.Count(src.text, "\n") < maxRecords {
		return nil
	}
	c := sizeCheck{report: newReport(src.path)}
	w := walker{report: c.report, visit: c.visit}
	w.walk(src, scope{origin: "."})
	if !c.report.overLimit {
		return nil
	}
	return c.report.err()
}

func (c *sizeCheck) visit(_ *scope, at position, e entry) error {
	if e.words[0][0] != '$' {
		c.records++
	} else if strings.EqualFold(e.words[0], "$GENERATE") {
		if g, err := parseGenerator(e.words[1:]); err == nil {
			c.records += g.count()
			c.data += g.count() * min(g.weight(g.start), g.weight(g.stop))
		}
	}
	if c.records > maxRecords || c.data > maxData {
		c.report.stop(at, errFull)
	}
	return nil
}

// weight returns the least that a record takes in a table, under any origin.
// Padding counts too, since it is read again for each record.
func (g generator) weight(n int64) int64 {
	padded := (len(g.name) + len(g.data)) / maxEscape
	name, words, err := g.record(".", n)
	if err != nil {
		return int64(padded)
	}
	var buf [rrset.MaxName]byte
	owner, _ := packName(&buf, name)
	data, _ := parseRDATA(g.header.rrtype, words, ".")
	return int64(max(2*len(owner)+len(data), padded))
}
