package update

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
)

// A Grant lets a TSIG key change some records.
type Grant struct {
	// Key is the name of the key.
	Key string `toml:"key"`
	// Names are complete. The label "*" stands for one or more labels, "**" for
	// any number, and `\*` for the label of a wildcard record.
	Names []string `toml:"names"`
	// Types defaults to all but SOA, NS, DS and DNAME, which can hand a name and
	// all below it to somebody else. "ANY" is all.
	Types []string `toml:"types"`
}

// A Policy says what each key may change. The zero Policy allows nothing.
type Policy struct{ rules map[string][]rule }

type rule struct {
	names []pattern
	types []uint16
}

// Add adds a grant for the key with a canonical name.
func (p *Policy) Add(key string, g Grant) error {
	if len(g.Names) == 0 {
		return errors.New("no names: list those that the key may change, such as **.example.com for a whole zone")
	}
	var r rule
	for _, name := range g.Names {
		pattern, err := parsePattern(name)
		if err != nil {
			return err
		}
		r.names = append(r.names, pattern)
	}
	for _, name := range g.Types {
		rrtype, err := zonefile.Type(name)
		if strings.EqualFold(name, "ANY") {
			rrtype = dns.TypeANY
		} else if err != nil {
			return err
		}
		r.types = append(r.types, rrtype)
	}
	if p.rules == nil {
		p.rules = make(map[string][]rule)
	}
	p.rules[key] = append(p.rules[key], r)
	return nil
}

// allows reports whether a key may change an RRset, or for ANY, some RRset at the name.
func (p *Policy) allows(key, name string, rrtype uint16) bool {
	labels, err := labelsOf(name)
	return err == nil && slices.ContainsFunc(p.rules[key], func(r rule) bool {
		return r.covers(rrtype) && slices.ContainsFunc(r.names, func(p pattern) bool { return p.matches(labels) })
	})
}

func (r rule) covers(rrtype uint16) bool {
	if len(r.types) == 0 {
		return rrtype != dns.TypeSOA && rrtype != dns.TypeNS && rrtype != dns.TypeDS && rrtype != dns.TypeDNAME
	}
	return rrtype == dns.TypeANY || slices.Contains(r.types, rrtype) || slices.Contains(r.types, dns.TypeANY)
}

// A pattern is labels in wire format, among which these two cannot be.
type pattern []string

const (
	oneLabel  = "?"
	anyLabels = "*"
)

func parsePattern(text string) (pattern, error) {
	var p pattern
	for _, label := range dns.SplitDomainName(text) {
		switch {
		case label == "**":
			p = append(p, anyLabels)
		case label == "*":
			p = append(p, oneLabel, anyLabels)
		case label != `\*` && strings.Contains(label, "*"):
			return nil, fmt.Errorf("name %q: * and ** stand for whole labels, as in _acme-challenge.**.example.com",
				text)
		default:
			name, err := zonefile.Name(label)
			if err != nil {
				return nil, fmt.Errorf("name %q: %w", text, err)
			}
			labels, err := labelsOf(name)
			if err != nil {
				return nil, err
			}
			p = append(p, labels...)
		}
	}
	if len(p) == 0 && text != "." {
		return nil, errors.New("a name is empty")
	}
	return p, nil
}

// labelsOf returns a name's labels in lower case, each after its length.
func labelsOf(name string) ([]string, error) {
	var buf [rrset.MaxName]byte
	wire, err := rrset.PackName(&buf, name)
	if err != nil {
		return nil, err
	}
	var labels []string
	for rest := string(rrset.AppendLower(nil, wire)); rest[0] != 0; rest = rest[1+rest[0]:] {
		labels = append(labels, rest[:1+rest[0]])
	}
	return labels, nil
}

// matches goes back only to the latest anyLabels, so it takes quadratic time at worst.
func (p pattern) matches(labels []string) bool {
	at, star, taken := 0, -1, 0
	for i := 0; i < len(labels); {
		switch {
		case at < len(p) && p[at] == anyLabels:
			at, star, taken = at+1, at, i
		case at < len(p) && (p[at] == oneLabel || p[at] == labels[i]):
			at, i = at+1, i+1
		case star >= 0:
			taken++
			at, i = star+1, taken
		default:
			return false
		}
	}
	return !slices.ContainsFunc(p[at:], func(label string) bool { return label != anyLabels })
}
