// Package search matches what a person types against records, in any case and
// in any script:
//
//	mail            records at the name mail, then those whose name or data holds "mail"
//	mx              those too, and all of the type MX
//	host1 A         the same as host1, but only of the type A
//	spf1 include    records that hold both words
//	Grüße           also the name xn--gre-6ka8l, and the text "Gr\195\188\195\159e"
//
// Names and values are in the presentation format of zone files.
package search

import (
	"slices"
	"strings"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
)

// maxWords bounds the work for each record. A longer text is sought only as a whole.
const maxWords = 8

// A Rank says how well a record matches. Greater is better.
type Rank int

// The ranks.
const (
	None  Rank = iota
	Part       // it has the type, or its name or data holds the text
	Named      // it is at the name that the text spells
)

// A Query is a parsed search. It is safe for concurrent use.
type Query struct {
	readings []reading
}

// A reading is one thing that a text may mean: "mx a" asks for the A records of
// mx, for the MX records of a, or for a part of an SPF record.
type reading struct {
	rrtype string   // empty for any
	terms  []string // folded; a record must hold them all
	name   string   // that the only term spells, if any
}

// Parse reads a search of the zone at origin, which is absolute, or else empty if
// there is no zone. Any text is valid, and an empty one matches everything.
func Parse(text, origin string) Query {
	text = strings.TrimSpace(text)
	var q Query
	add := func(rrtype string, terms ...string) {
		r := reading{rrtype: rrtype}
		for _, term := range terms {
			r.terms = append(r.terms, fold(term))
		}
		if len(terms) == 1 {
			r.name, _ = Name(terms[0], origin)
		}
		q.readings = append(q.readings, r)
	}
	add("", text)
	words := strings.Fields(text)
	if len(words) == 1 {
		add(text)
	}
	if len(words) < 2 || len(words) > maxWords {
		return q
	}
	for i, word := range words {
		if isType(word) {
			add(word, slices.Concat(words[:i], words[i+1:])...)
		}
	}
	if !slices.ContainsFunc(words, isType) {
		add("", words...)
	}
	return q
}

func isType(word string) bool {
	_, err := zonefile.Type(word)
	return err == nil
}

// Names returns the absolute names at which a record can have the rank [Named].
// A caller looks them up, and so shows them first without a scan.
func (q Query) Names() []string {
	var names []string
	for _, r := range q.readings {
		if r.name != "" && !slices.Contains(names, r.name) {
			names = append(names, r.name)
		}
	}
	return names
}

// Rank compares the query with the records of one absolute name and type.
func (q Query) Rank(name, rrtype string, values []string) Rank {
	holds := func(term string) bool {
		return contains(name, term) || slices.ContainsFunc(values, func(v string) bool { return contains(v, term) })
	}
	lacks := func(term string) bool { return !holds(term) }
	best := None
	for _, r := range q.readings {
		switch {
		case r.rrtype != "" && !strings.EqualFold(r.rrtype, rrtype):
		case r.name != "" && strings.EqualFold(r.name, name):
			return Named
		case best == None && !slices.ContainsFunc(r.terms, lacks):
			best = Part
		}
	}
	return best
}

// contains reports whether a text holds a folded term, as it is stored or as it is read.
func contains(text, term string) bool {
	if strings.Contains(fold(text), term) {
		return true
	}
	readable := Readable(text)
	return readable != text && strings.Contains(fold(readable), term)
}
