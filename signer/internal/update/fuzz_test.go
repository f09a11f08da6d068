package update

import (
	"encoding/hex"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/message"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
)

func FuzzGrant(f *testing.F) {
	for _, pattern := range []string{"www.Example.com", "*.example.com.", "_acme-challenge.**.example.com", `\*.b\195\188cher.**`, "bücher.*.*", "."} {
		f.Add(pattern, "txt", "_acme-challenge.www.example.com.")
	}
	plain := regexp.MustCompile(`^((\*\*?|[\w-]+)\.)+$`)
	toRegexp := strings.NewReplacer("**.", `([^.]+\.)*`, "*.", `([^.]+\.)+`, ".", `\.`)
	f.Fuzz(func(t *testing.T, pattern, rrtype, name string) {
		var p Policy
		if p.Add("key.", Grant{Names: []string{pattern}, Types: []string{rrtype}}) != nil {
			if len(p.rules) > 0 {
				t.Fatal("a grant that was refused is in force")
			}
			return
		}
		granted, _ := zonefile.Type(rrtype)
		if strings.EqualFold(rrtype, "ANY") {
			granted = dns.TypeANY
		}
		if p.allows("other.", name, granted) || granted != dns.TypeANY && p.allows("key.", name, granted%250+1) {
			t.Fatalf("a grant of type %d reaches another key or type", granted)
		}
		// Without escapes, a regular expression says the same.
		if pattern = dns.Fqdn(pattern); plain.MatchString(pattern) && plain.MatchString(name) && len(name) < 64 {
			want := regexp.MustCompile("(?i)^" + toRegexp.Replace(pattern) + "$").MatchString(name)
			if p.allows("key.", name, granted) != want {
				t.Fatalf("%q against %q: want %v", pattern, name, want)
			}
		}
	})
}

// Updates and incoming transfers are both read by [message.Parse].
func FuzzMessage(f *testing.F) {
	m := new(dns.Msg).SetUpdate("example.")
	for _, text := range []string{"a.example. MX 1 a.example.", `a.example. CAA 0 issue "a\\b"`, "a.example. HTTPS 1 . alpn=h2", "a.example. TXT a b"} {
		m.Insert([]dns.RR{fuzztest.Must(dns.NewRR(text))})
	}
	m.RemoveName(m.Ns[:1])
	m.Compress = true
	f.Add(fuzztest.Must(m.Pack()))
	f.Fuzz(func(t *testing.T, wire []byte) {
		m, err := message.Parse(wire)
		if err != nil {
			return
		}
		var want dns.Msg
		if want.Unpack(wire) != nil { // it also refuses a record's data
			return
		}
		if want.MsgHdr != m.MsgHdr || len(want.Ns) != len(m.Ns) {
			t.Fatalf("read as\n%v\nbut by miekg/dns as\n%v", m, &want)
		}
		for i, rr := range m.Ns {
			if *rr.Header() != *want.Ns[i].Header() {
				t.Fatalf("%v was read as %v", want.Ns[i], rr)
			}
			// Data that is kept as it came must be somewhere in the message.
			var generic dns.RFC3597
			if rrtype := rr.Header().Rrtype; rr.Header().Rdlength > 0 && (rrtype == dns.TypeCAA || rrtype == dns.TypeTXT || rrtype == dns.TypeHTTPS) {
				if err := generic.ToRFC3597(rr); err != nil || !strings.Contains(hex.EncodeToString(wire), generic.Rdata) {
					t.Fatalf("the data of %v is not what was sent: %v", rr, err)
				}
			}
		}
	})
}
