package search_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/search"
)

const origin = "example.com."

// zone has the name, the type and the value of each record.
var zone = [][3]string{
	0:  {origin, "MX", "10 mail.example.com."},
	1:  {origin, "TXT", `"v=spf1 mx a include:spf.test -all"`},
	2:  {"mail.example.com.", "A", "192.0.2.25"},
	3:  {"host1.example.com.", "A", "192.0.2.1"},
	4:  {"host1.example.com.", "AAAA", "2001:db8::1"},
	5:  {"host10.example.com.", "A", "192.0.2.10"},
	6:  {"note.example.com.", "TXT", `"Viele Gr\195\188\195\159e, \"Bob\""`},
	7:  {"xn--gre-6ka8l.example.com.", "A", "192.0.2.7"},
	8:  {"to.example.com.", "CNAME", "xn--gre-6ka8l.example.com."},
	9:  {"mx.example.com.", "A", "192.0.2.9"},
	10: {`b\195\188ro._ipp._tcp.example.com.`, "TYPE65280", `\# 0`},
}

func TestRank(t *testing.T) {
	for _, c := range []struct {
		text        string
		named, part []int
	}{
		{"mail.example.com", []int{2}, []int{0}},
		{" MAIL ", []int{2}, []int{0}},
		{"mail.example.com.", []int{2}, []int{0}},
		{"@", []int{0, 1}, nil},
		{"@ txt", []int{1}, nil},
		{"host1 A", []int{3}, []int{5}},
		{"aaaa  host1", []int{4}, nil},
		{"host1 A 192.0.2.10", nil, []int{5}},
		{"host1 MX", nil, nil},
		{"mx", []int{9}, []int{0, 1}},
		{"mx a", []int{9}, []int{0, 1}},
		{"-all spf1", nil, []int{1}},
		{"Grüße", []int{7}, []int{6, 8}},
		{"Gru\u0308ße", []int{7}, []int{6, 8}},
		{"RÜß", nil, []int{6, 7, 8}},
		{"grüße.example.com A", []int{7}, nil},
		{"xn--gre", nil, []int{7, 8}},
		{`\195\159`, nil, []int{6}},
		{`, "bob"`, nil, []int{6}},
		{"Büro._ipp._tcp type65280", []int{10}, nil},
		{"büro._ipp._tcp", []int{10}, nil},
		{"", nil, []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10}},
	} {
		q, found := search.Parse(c.text, origin), map[search.Rank][]int{}
		for i, r := range zone {
			rank := q.Rank(r[0], r[1], r[2:])
			found[rank] = append(found[rank], i)
		}
		if !slices.Equal(found[search.Named], c.named) || !slices.Equal(found[search.Part], c.part) {
			t.Errorf("%q names %v and is part of %v, want %v and %v",
				c.text, found[search.Named], found[search.Part], c.named, c.part)
		}
	}
}

func FuzzSearch(f *testing.F) {
	for _, text := range []string{"host1 A", "Grüße", `a\.b\999\`, "xn--a xn--", "@", "..", "\xff"} {
		f.Add(text, `"Gr\195\188\195\159e" xn--gre-6ka8l`)
	}
	f.Fuzz(func(t *testing.T, text, value string) {
		q := search.Parse(text, origin)
		if q.Rank(origin, "TXT", []string{value, text}) == search.None {
			t.Errorf("%q does not find itself", text)
		}
		for _, name := range q.Names() {
			if _, valid := dns.IsDomainName(name); !valid || !dns.IsFqdn(name) {
				t.Errorf("%q spells the invalid name %q", text, name)
			}
			named := func(rrtype string) bool { return q.Rank(name, rrtype, nil) == search.Named }
			if !slices.ContainsFunc(append(strings.Fields(text), "A"), named) {
				t.Errorf("%q spells %q, but does not rank it first", text, name)
			}
		}
	})
}
