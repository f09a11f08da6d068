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

// suffix returns the labels after the last that is not literal, and whether that is all of them.
func (p pattern) suffix() (_ []string, whole bool) {
	for i, label := range slices.Backward(p) {
		if label == anyLabels {
			return p[i+1:], false
		}
	}
	return p, true
}
