package grant

import (
	"slices"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

func TestReachCoversWhatTheRulesAllowOnce(t *testing.T) {
	var rules Rules
	for _, text := range []string{"www.example,lab.example", "*.lab.example A", "a.**.deep.lab.example", `\*.example`} {
		rule, err := ParseRule(text)
		if err != nil {
			t.Fatal(err)
		}
		rules = append(rules, rule)
	}
	reach := rules.Reach()
	if len(reach) != 3 {
		t.Errorf("got %d spans, want 3", len(reach))
	}
	for name, want := range map[string]bool{
		"www.example.": true, "lab.example.": true, "a.b.deep.lab.example.": true, "*.example.": true,
		"example.": false, "a.www.example.": false, "labs.example.": false,
	} {
		key, _ := rrset.Key(name, dns.TypeA)
		if got := slices.ContainsFunc(reach, func(s keyspace.Span) bool { return s.Contains(key) }); got != want {
			t.Errorf("%s is in reach: %t", name, got)
		}
	}
}
