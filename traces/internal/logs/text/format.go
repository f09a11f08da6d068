package text

import (
	"github.com/loko-dns/loko/traces/internal/logs/record"
	"github.com/loko-dns/loko/traces/internal/logs/stamp"
)

// A parser fills in r from a line, and returns its role.
type parser func(line string, clock *stamp.Clock, r *record.Record) record.Role

type format struct {
	name string
	// newParser returns a parser for one file, whose header it may remember.
	newParser func() parser
	// byHand is set where people write the files. A line of those may look like
	// anything, and the last often has no end.
	byHand bool
}

// formats is in order of preference, for a file that two read equally well.
var formats = []format{
	{name: "bind", newParser: unwrapping(parseBIND)},
	{name: "unbound", newParser: unwrapping(parseUnbound)},
	{name: "dnsmasq", newParser: unwrapping(parseDnsmasq)},
	{name: "coredns", newParser: unwrapping(parseCoreDNS)},
	{name: "zeek", newParser: func() parser { return new(zeekTable).parse }},
	{name: "zeek-json", newParser: stateless(parseZeekJSON)},
	{name: "route53", newParser: unwrapping(parseRoute53)},
	{name: "windows", newParser: stateless(parseWindows)},
	{name: "dnstap-text", newParser: stateless(parseDnstapText)},
	{name: "nfsdump", newParser: stateless(parseNFSDump)},
	{name: "csv", newParser: func() parser { return new(csvTable).parse }, byHand: true},
	{name: "dnsperf", newParser: stateless(parseDnsperf), byHand: true},
}

// stateless is the newParser of a parser that remembers nothing.
func stateless(parse parser) func() parser {
	return func() parser { return parse }
}

// Formats returns the names of the formats.
func Formats() []string {
	names := make([]string, len(formats))
	for i, f := range formats {
		names[i] = f.name
	}
	return names
}

// score counts the lines that are in the format.
func (f *format) score(lines []line) int {
	var clock stamp.Clock
	var known, foreign int
	parse := f.newParser()
	for _, l := range lines {
		switch parse(l.text, &clock, new(record.Record)) {
		case record.Foreign:
			foreign++
		case record.Header:
		default:
			known++
		}
	}
	if f.byHand && known < foreign {
		return 0
	}
	return known
}

// detect returns the format that reads the most lines, or nil.
func detect(lines []line) *format {
	var best *format
	most := 0
	for i := range formats {
		if score := formats[i].score(lines); score > most {
			best, most = &formats[i], score
		}
	}
	return best
}
