package editor

import (
	"bytes"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
)

// FuzzForm checks that whatever a form accepts is saved, and edited again, as the same bytes.
func FuzzForm(f *testing.F) {
	f.Add("www", dns.TypeA, "192.0.2.1", false)
	f.Add("bücher", dns.TypeMX, "10|mail", false)
	f.Add("*", dns.TypeTXT, `a "b" \ é`+strings.Repeat("x", 300), false)
	f.Add("", dns.TypeCAA, `0|issue|a\b`, false)
	f.Add("a.example.", dns.TypeTXT, `"a" "\255"`, true)
	f.Add("a", dns.TypeHTTPS, `1 . alpn="h2,h3"`, true)
	f.Fuzz(func(t *testing.T, name string, rrtype uint16, text string, raw bool) {
		const origin = "example."
		name, err := ownerName(name, origin)
		if err != nil {
			return
		}
		typed, h := form{Raw: text}, dns.RR_Header{Name: name, Rrtype: rrtype}
		if !raw {
			typed.Fields = strings.Split(text, "|")
		}
		rr, err := typed.record(h, origin)
		if err != nil {
			return
		}
		_, want, _ := rrset.Pack(rr)
		v := valueOf(rr)
		again := []dns.RR{fuzztest.Must(zonefile.ParseRecord(name, dns.Type(rrtype).String(), 0, []string{v.Data}, "."))}
		if v.Fields != nil {
			again = append(again, fuzztest.Must(parseFields(h, v.Fields, origin)))
		}
		for _, rr := range again {
			if _, got, _ := rrset.Pack(rr); !bytes.Equal(got, want) {
				t.Errorf("%+v comes back as %x, want %x", v, got, want)
			}
		}
	})
}
