package zonefile

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rdata"
)

func TestParseRecord(t *testing.T) {
	long := strings.Repeat("x", rdata.MaxString)
	for _, c := range []struct {
		words []string
		want  string // the record, or a part of the error
	}{
		{[]string{"@", "mx", "10", "mail"}, "example. 60 IN MX 10 mail.example."},
		{[]string{"@", "MX", "10 mail.test."}, "example. 60 IN MX 10 mail.test."},
		{[]string{"bücher.example", "CNAME", "café.test."}, "xn--bcher-kva.example. 60 IN CNAME xn--caf-dma.test."},
		{[]string{"a.example", "TXT", `v=1; say "hi"`}, `a.example. 60 IN TXT "v=1; say \"hi\""`},
		{[]string{"a.example", "TXT", `"one" "two"`}, `a.example. 60 IN TXT "one" "two"`},
		{[]string{"a.example", "TXT", long + "yz"}, `a.example. 60 IN TXT "` + long + `" "yz"`},
		{[]string{"a.example", "CAA", "0", "issue", "ca.test; id=1"}, `a.example. 60 IN CAA 0 issue "ca.test; id=1"`},
		{[]string{"a.example", "URI", "1 2 https://a.test/"}, `a.example. 60 IN URI 1 2 "https://a.test/"`},
		{[]string{"a.test", "A", "192.0.2.1"}, "outside zone example."},
		{[]string{"https://a.example", "A", "192.0.2.1"}, "is a URL"},
		{[]string{"a.example", "A", "192.0.2.1\nb A 192.0.2.2"}, "a second line"},
		{[]string{"a.example", "A", "192.0.2.1", "192.0.2.2"}, "one field too many"},
		{[]string{"a.example", "A"}, "its data is missing"},
		{[]string{"a.example", "ANY", "x"}, "only in DNS messages"},
	} {
		rr, err := ParseRecord(c.words[0], c.words[1], 60, c.words[2:], "example")
		if got := strings.ReplaceAll(fmt.Sprint(rr), "\t", " "); got != c.want && (err == nil || !strings.Contains(err.Error(), c.want)) {
			t.Errorf("%q gave %s, %v; want %s", c.words, got, err, c.want)
		}
	}
}

func TestRecordWarnings(t *testing.T) {
	for line, want := range map[string]int{"CNAME a.example.com": 1, "CNAME a.example.com.": 0, "CNAME www": 0, "MX 10 192.0.2.1": 1, "TXT a b": 1, "TXT a": 0} {
		words := strings.Fields(line)
		if got := RecordWarnings(words[0], words[1:], "example."); len(got) != want {
			t.Errorf("%s gave %q", line, got)
		}
	}
}

func TestCheckName(t *testing.T) {
	for _, c := range []struct {
		name, records, want string
	}{
		{"a.example.", "CNAME b.|CNAME b.|NSEC c. CNAME", "<nil>"},
		{"a.example.", "CNAME b.|CNAME c.", "only one CNAME"},
		{"a.example.", "TXT x|CNAME b.", "beside other data"},
		{"example.", "NS b.", "needs its SOA"},
	} {
		var records []dns.RR
		for text := range strings.SplitSeq(c.records, "|") {
			rr, err := dns.NewRR(c.name + " " + text)
			must(t, err)
			records = append(records, rr)
		}
		if err := CheckName("example.", c.name, records); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%s gave %v, want %s", c.records, err, c.want)
		}
	}
}
