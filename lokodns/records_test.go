package lokodns_test

import (
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libdns/libdns"
	"github.com/miekg/dns"
)

func TestRecordsComeBackInTheirOwnTypes(t *testing.T) {
	r := newRig(t)
	const ttl = time.Minute
	params := libdns.SvcParams{"alpn": {"h2", "h3"}, "no-default-alpn": {}, "port": {"8443"}}
	for _, c := range []struct {
		record libdns.Record
		served string
	}{
		{libdns.Address{Name: "*.Wild", TTL: ttl, IP: netip.MustParseAddr("192.0.2.1")}, "192.0.2.1"},
		{libdns.Address{Name: "@", TTL: ttl, IP: netip.MustParseAddr("2001:db8::1")}, "2001:db8::1"},
		{libdns.CNAME{Name: "example.com", TTL: ttl, Target: "example.net."}, "example.net."},
		{libdns.MX{Name: "@", TTL: ttl, Target: "."}, "0 ."},
		{libdns.CAA{Name: "@", TTL: ttl, Flags: 128, Tag: "issue", Value: "ca.example; a=\"é\x7f\""}, `128 issue "ca.example; a=\"\195\169\127\""`},
		{libdns.SRV{Service: "sip", Transport: "tcp", Name: "@", TTL: ttl, Weight: 5, Port: 5060, Target: "sip.example.com."}, "0 5 5060 sip.example.com."},
		{libdns.SRV{Name: "odd.name", TTL: ttl, Port: 1, Target: "."}, "0 0 1 ."},
		{libdns.ServiceBinding{Scheme: "https", Name: "@", TTL: ttl, Priority: 1, Target: ".", Params: params}, `1 . alpn="h2,h3" no-default-alpn="" port="8443"`},
		{libdns.ServiceBinding{Scheme: "https", Name: "_8443._https.www", TTL: ttl, Target: "cdn.example.", Params: libdns.SvcParams{}}, "0 cdn.example."},
		{libdns.ServiceBinding{Scheme: "dns", URLSchemePort: 853, Name: "ns", TTL: ttl, Target: "dot.example.", Params: libdns.SvcParams{}}, "0 dot.example."},
		{rr("plain", 60, "SVCB", "0 cdn.example."), "0 cdn.example."},
		{rr(`a\ b\.c`, 60, "HINFO", `"amd 64" "Linux"`), `"amd 64" "Linux"`},
		{rr("ptr", 60, "PTR", "host.example."), "host.example."},
	} {
		given := c.record.RR()
		added, err := r.AppendRecords(t.Context(), zone, list(c.record))
		check(t, err)
		r.wantServed(given.Name, dns.StringToType[given.Type], "60 "+c.served)
		all, err := r.GetRecords(t.Context(), zone)
		check(t, err)
		deleted, err := r.DeleteRecords(t.Context(), zone, added)
		check(t, err)
		if !reflect.DeepEqual(added, list(c.record)) || !reflect.DeepEqual(deleted, added) ||
			!slices.ContainsFunc(all, func(got libdns.Record) bool { return reflect.DeepEqual(got, c.record) }) {
			t.Errorf("gave %#v\nadded %#v\ndeleted %#v\nof %#v", c.record, added, deleted, all)
		}
	}
}

func TestTextIsKeptByteForByte(t *testing.T) {
	r := newRig(t)
	var every []byte
	for c := range 256 {
		every = append(every, byte(c))
	}
	for _, text := range []string{
		"", " ", `"quoted"`, `"a" "b"`, `back\slash \000 \`, `\# 1 00`, "a; (b)\r\n", "naïve 日本", string(every),
		strings.Repeat("x", 255), strings.Repeat(`\`, 510), strings.Repeat("é\"", 20_000),
	} {
		record := libdns.TXT{Name: "text", Text: text}
		set, err := r.SetRecords(t.Context(), zone, list(record))
		check(t, err)
		if len(set) != 1 || set[0] != record {
			t.Errorf("set %.40q, and got %.40q", text, set)
		}
		served, wire := r.query("text", dns.TypeTXT), make([]byte, dns.MaxMsgSize)
		end, err := dns.PackRR(served[0], wire, 0, nil, false)
		check(t, err)
		var got []byte
		for data := wire[end-int(served[0].Header().Rdlength) : end]; len(data) > 0; data = data[1+int(data[0]):] {
			got = append(got, data[1:1+int(data[0])]...)
		}
		if len(served) != 1 || string(got) != text {
			t.Errorf("set %.40q, and the edge serves %.40q in %d records", text, got, len(served))
		}
		r.returns("text 0 TXT " + text)(r.DeleteRecords(t.Context(), zone, list(record)))
	}
}

func TestWhatWasReadCanBeWrittenBack(t *testing.T) {
	r := newRig(t, `split TXT "one" "two"`, `caa CAA \# 10 00056973737565615c62`, `odd TYPE65280 \# 2 0a0b`, `spf SPF "v=spf1" " -all"`,
		`svc HTTPS 1 . alpn="a\\,b" key65280="x;y"`, "sub NS ns.example.net.", "sub DS 1 13 2 "+strings.Repeat("ab", 32))
	before := r.version()
	all, err := r.GetRecords(t.Context(), zone)
	check(t, err)
	set, err := r.SetRecords(t.Context(), zone, all)
	check(t, err)
	if got := r.version(); got != before || len(all) != 9 || !reflect.DeepEqual(set, all) {
		t.Errorf("version %d follows %d\nread %v\nset  %v", got, before, all, set)
	}
	r.returns("split 3600 TXT onetwo")(r.DeleteRecords(t.Context(), zone, list(libdns.TXT{Name: "split", Text: "onetwo"})))
}
