// Package grant says what a TSIG key or an editor may change. The editor, the first
// proxy and the signer all put an edit to the same [Judge].
package grant

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
)

// A Rule allows some types at some names.
type Rule struct {
	text  string
	names []pattern
	types []uint16
}

// NewRule returns a rule. In a name, the label "*" stands for one or more labels, "**"
// for any number, and `\*` for the label of a wildcard record. No types stands for all
// but SOA, NS, DS and DNAME, which can hand a name and all below it to somebody else.
// "ANY" is all.
func NewRule(names, types []string) (Rule, error) {
	if len(names) == 0 {
		return Rule{}, errors.New("no names: list those that the key may change, such as **.example.com for a whole zone")
	}
	r := Rule{text: strings.TrimSpace(strings.Join(names, ",") + " " + strings.Join(types, " "))}
	for _, name := range names {
		pattern, err := parsePattern(name)
		if err != nil {
			return Rule{}, err
		}
		r.names = append(r.names, pattern)
	}
	for _, name := range types {
		rrtype, err := zonefile.Type(name)
		if strings.EqualFold(name, "ANY") {
			rrtype = dns.TypeANY
		} else if err != nil {
			return Rule{}, err
		}
		r.types = append(r.types, rrtype)
	}
	return r, nil
}

// ParseRule reads 'NAME,... [TYPE...]'.
func ParseRule(text string) (Rule, error) {
	words := strings.Fields(text)
	if len(words) == 0 {
		return Rule{}, errors.New("a rule is empty: write 'NAME,... [TYPE...]', such as '**.example.com A AAAA'")
	}
	r, err := NewRule(CommaList(words[0]), CommaList(words[1:]...))
	if err != nil {
		return Rule{}, fmt.Errorf("rule %.200q: %w", text, err)
	}
	return r, nil
}

// CommaList splits words further at their commas.
func CommaList(words ...string) []string {
	return strings.FieldsFunc(strings.Join(words, ","), func(r rune) bool { return r == ',' })
}

// String returns what [ParseRule] reads.
func (r Rule) String() string { return r.text }

// MarshalText is [Rule.String].
func (r Rule) MarshalText() ([]byte, error) { return []byte(r.text), nil }

// UnmarshalText is [ParseRule].
func (r *Rule) UnmarshalText(text []byte) (err error) {
	*r, err = ParseRule(string(text))
	return err
}

func (r Rule) covers(rrtype uint16) bool {
	if len(r.types) == 0 {
		return rrtype != dns.TypeSOA && rrtype != dns.TypeNS && rrtype != dns.TypeDS && rrtype != dns.TypeDNAME
	}
	return rrtype == dns.TypeANY || slices.Contains(r.types, rrtype) || slices.Contains(r.types, dns.TypeANY)
}

// Zones returns those of some origins in which the rule allows something. It fails if
// one of its names is in none.
func (r Rule) Zones(origins []string) (reached []string, _ error) {
	for i, name := range r.names {
		found := name.zones(origins)
		if len(found) == 0 {
			return nil, fmt.Errorf("no zone holds %s: write the name in full, and apply its zone first",
				CommaList(strings.Fields(r.text)[0])[i])
		}
		reached = append(reached, found...)
		if slices.Contains(r.types, dns.TypeDS) {
			reached = append(reached, name.parentZone(origins)...)
		}
	}
	slices.Sort(reached)
	return slices.Compact(reached), nil
}

// zones returns the closest zone above a pattern's names, and those among them.
func (p pattern) zones(origins []string) (found []string) {
	suffix, literal := p.suffix()
	var closest []string
	depth := -1
	for _, origin := range origins {
		labels, _ := labelsOf(origin) // a directory holds valid names
		switch {
		case endsIn(suffix, labels) && len(labels) > depth:
			closest, depth = []string{origin}, len(labels)
		case !literal && endsIn(labels, suffix):
			found = append(found, origin)
		}
	}
	return append(found, closest...)
}

// parentZone returns the zone, if any, that holds the DS records of the pattern's highest name.
func (p pattern) parentZone(origins []string) []string {
	suffix, _ := p.suffix()
	if len(suffix) == 0 || !p.matches(suffix) {
		return nil
	}
	return pattern(suffix[1:]).zones(origins)
}

func endsIn(labels, suffix []string) bool {
	return len(labels) >= len(suffix) && slices.Equal(labels[len(labels)-len(suffix):], suffix)
}

// Rules allow what any of them does.
type Rules []Rule

// Allow reports whether an RRset may be changed, or for ANY, some RRset at the name.
// An ALIAS sets its name's addresses, and so needs leave for those too.
func (rules Rules) Allow(name string, rrtype uint16) bool {
	if rrtype == rrset.TypeALIAS && (!rules.Allow(name, dns.TypeA) || !rules.Allow(name, dns.TypeAAAA)) {
		return false
	}
	labels, err := labelsOf(name)
	return err == nil && slices.ContainsFunc(rules, func(r Rule) bool {
		return r.covers(rrtype) && slices.ContainsFunc(r.names, func(p pattern) bool { return p.matches(labels) })
	})
}

// AllowIn reports whether the rules allow something in one of a tree's zones.
func (rules Rules) AllowIn(origin string, origins []string) bool {
	return slices.ContainsFunc(rules, func(r Rule) bool {
		return slices.ContainsFunc(r.names, func(p pattern) bool { return slices.Contains(p.zones(origins), origin) })
	})
}

// String lists the rules, each in quotes.
func (rules Rules) String() string {
	quoted := make([]string, len(rules))
	for i, r := range rules {
		quoted[i] = "'" + r.text + "'"
	}
	return strings.Join(quoted, ", ")
}
