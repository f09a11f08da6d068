package lokodns_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libdns/libdns"
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/lokodns"
	"github.com/loko-dns/loko/signer"
)

func rr(name string, seconds int, rrtype, data string) libdns.RR {
	return libdns.RR{Name: name, TTL: time.Duration(seconds) * time.Second, Type: rrtype, Data: data}
}

func TestAppendChangesNoExistingRecord(t *testing.T) {
	r := newRig(t, "www A 192.0.2.1")
	before := r.version()
	want := []string{"www 3600 A 192.0.2.1", "www 3600 A 192.0.2.2", "new 30 TXT a", "new 30 TXT b"}
	r.returns(want...)(r.AppendRecords(t.Context(), "Example.COM", list(
		rr("www", 60, "A", "192.0.2.1"), rr("www", 60, "A", "192.0.2.2"), rr("WWW", 60, "A", "192.0.2.2"),
		rr("new", 60, "TXT", "a"), libdns.TXT{Name: "new", TTL: 30900 * time.Millisecond, Text: "b"})))
	r.wantServed("www", dns.TypeA, "3600 192.0.2.1", "3600 192.0.2.2")
	r.wantServed("new", dns.TypeTXT, `30 "a"`, `30 "b"`)
	r.returns("new 30 TXT a")(r.AppendRecords(t.Context(), zone, list(rr("new", 5, "TXT", "a"))))
	r.returns()(r.AppendRecords(t.Context(), zone, nil))
	if got := r.version(); got != before+1 {
		t.Errorf("version %d follows %d", got, before)
	}
}

func TestOtherProvidersNamesAreMended(t *testing.T) {
	r := newRig(t)
	r.returns("* 60 TXT a", "_sip._tls 60 TXT b")(r.AppendRecords(t.Context(), zone, list(
		rr(`\052`, 60, "TXT", "a"), rr("_sip._tls.@", 60, "TXT", "b"))))
}

// CertMagic requires one record back from an append, and later deletes that record.
func TestLeftoverChallengeIsReturnedAndCleanedUp(t *testing.T) {
	r := newRig(t, "_acme-challenge 60 TXT leftover", "_acme-challenge 60 TXT other")
	present, err := r.AppendRecords(t.Context(), zone, list(rr("_acme-challenge", 0, "TXT", "leftover")))
	r.returns("_acme-challenge 60 TXT leftover")(present, err)
	r.returns("_acme-challenge 60 TXT leftover")(r.DeleteRecords(t.Context(), zone, present))
	r.wantServed("_acme-challenge", dns.TypeTXT, `60 "other"`)
}

func TestSetReplacesWholeRRsetsAndNoOthers(t *testing.T) {
	r := newRig(t, "@ A 192.0.2.1", "@ A 192.0.2.2", "@ TXT kept", "a AAAA 2001:db8::1", "a AAAA 2001:db8::2", "b AAAA 2001:db8::3")
	r.returns("@ 0 A 192.0.2.3", "a 60 AAAA 2001:db8::1", "a 60 AAAA 2001:db8::5")(r.SetRecords(t.Context(), zone, list(
		rr("a", 90, "AAAA", "2001:db8::1"), rr("@", 0, "A", "192.0.2.3"), rr("a", 60, "AAAA", "2001:db8::5"))))
	r.wantServed("@", dns.TypeA, "0 192.0.2.3")
	r.wantServed("@", dns.TypeTXT, `3600 "kept"`)
	r.wantServed("a", dns.TypeAAAA, "60 2001:db8::1", "60 2001:db8::5")
	r.wantServed("b", dns.TypeAAAA, "3600 2001:db8::3")

	const soa = "ns.example.net. dns.example.com. %d 7200 3600 1209600 300"
	r.returns("@ 60 SOA " + fmt.Sprintf(soa, 3))(r.SetRecords(t.Context(), zone, list(rr("@", 60, "SOA", fmt.Sprintf(soa, 1)))))
	r.wantServed("@", dns.TypeSOA, "60 "+fmt.Sprintf(soa, 3))
}

func TestDeleteMatchesTheFieldsThatAreGiven(t *testing.T) {
	r := newRig(t)
	const a1, a2, text, mx = "x 60 A 192.0.2.1", "x 60 A 192.0.2.2", "x 0 TXT 192.0.2.1", "x 90 MX 1 mail.example.com."
	for _, c := range []struct {
		pattern libdns.Record
		deleted []string
	}{
		{rr("x", 60, "A", "192.0.2.1"), []string{a1}},
		{rr("x", 61, "A", "192.0.2.1"), nil},
		{rr("x", 0, "A", "192.0.2.3"), nil},
		{rr("x", 0, "A", "no address"), nil},
		{rr("y", 0, "", ""), nil},
		{rr("X", 0, "MX", "1 MAIL"), []string{mx}},
		{libdns.Address{Name: "x"}, []string{a1, a2}},
		{rr("x", 0, "", "192.0.2.1"), []string{a1, text}},
		{rr("x", 90, "", ""), []string{mx}},
		{libdns.RR{Name: "x", TTL: time.Millisecond}, []string{text}},
		{rr("x", 0, "", ""), []string{a1, a2, text, mx}},
	} {
		r.returns(a1, a2, text, mx)(r.SetRecords(t.Context(), zone, list(
			rr("x", 60, "A", "192.0.2.1"), rr("x", 60, "A", "192.0.2.2"), rr("x", 0, "TXT", "192.0.2.1"), rr("x", 90, "MX", "1 mail"))))
		r.returns(c.deleted...)(r.DeleteRecords(t.Context(), zone, list(c.pattern, c.pattern)))
		if left := len(r.query("x", dns.TypeA)) + len(r.query("x", dns.TypeTXT)) + len(r.query("x", dns.TypeMX)); left != 4-len(c.deleted) {
			t.Errorf("%v left %d records at the edge", c.pattern, left)
		}
	}
}

func TestRefusedCallChangesNothing(t *testing.T) {
	r := newRig(t, "www A 192.0.2.1")
	before := r.version()
	refused := func(want string) func([]libdns.Record, error) {
		return func(records []libdns.Record, err error) {
			t.Helper()
			if err == nil || !strings.Contains(err.Error(), want) || records != nil {
				t.Errorf("got %v and %v, want %q", records, err, want)
			}
		}
	}
	for want, bad := range map[string]libdns.Record{
		"beside other data":    rr("www", 60, "CNAME", "example.net."),
		"not an IP address":    rr("x", 60, "A", "192.0.2"),
		"name is missing":      rr("", 60, "TXT", "x"),
		"outside zone":         rr("example.net.", 60, "TXT", "x"),
		"out of range":         rr("x", -1, "TXT", "x"),
		"come from signing":    rr("x", 60, "DNSKEY", "257 3 13 AAAA"),
		"does not fit":         rr("x", 60, "TXT", strings.Repeat("x", 70_000)),
		"over several names":   rr("x", 60, "TXT", strings.Repeat("x", 65_270)),
		"record 2 is nil":      nil,
		"one field too many":   rr("x", 60, "A", "192.0.2.1\nother A 192.0.2.2"),
		"malformed CAA value;": rr("x", 60, "CAA", "0"),
	} {
		refused(want)(r.AppendRecords(t.Context(), zone, list(rr("a", 60, "TXT", "good"), bad)))
		refused(want)(r.SetRecords(t.Context(), zone, list(rr("a", 60, "TXT", "good"), bad)))
	}
	refused("needs an NS record")(r.DeleteRecords(t.Context(), zone, list(rr("www", 0, "", ""), rr("@", 0, "NS", ""))))
	refused("name is missing")(r.DeleteRecords(t.Context(), zone, list(libdns.RR{Type: "A"})))
	refused("a name within zone")(r.AppendRecords(t.Context(), "www.example.com.", list(rr("a", 60, "TXT", "good"))))
	if got := r.version(); got != before {
		t.Errorf("version %d follows %d", got, before)
	}
}

func TestConcurrentAppendsAllTakeEffect(t *testing.T) {
	r := newRig(t)
	providers := []*lokodns.Provider{r.Provider, {Server: r.edge.APIURL(), Keys: r.Keys}}
	var served []string
	var calls sync.WaitGroup
	for i := range 12 {
		served = append(served, fmt.Sprintf(`60 "%d"`, i))
		calls.Go(func() {
			added, err := providers[i%2].AppendRecords(t.Context(), zone, list(rr("_acme-challenge", 60, "TXT", fmt.Sprint(i))))
			if err != nil || len(added) != 1 {
				t.Errorf("append %d: %v, %v", i, added, err)
			}
		})
	}
	calls.Wait()
	r.wantServed("_acme-challenge", dns.TypeTXT, served...)
}

func TestSignedZoneGetsOneSignedChange(t *testing.T) {
	r := newRig(t)
	_, err := r.tree.Root.Signer.StartSigning(t.Context(), zone, signer.Ed25519)
	check(t, err)
	r.Provider = r.newProvider()
	for _, names := range []int{2, 300} { // the second takes more spans than one read has
		var records []libdns.Record
		for i := range names {
			records = append(records, rr(fmt.Sprintf("n%d.a.b.c.d.of%d", i, names), 60, "TXT", "x"))
		}
		before := r.version()
		added, err := r.AppendRecords(t.Context(), zone, records)
		check(t, err)
		if got := r.version(); got != before+1 || len(added) != names {
			t.Fatalf("version %d follows %d, with %d of %d records", got, before, len(added), names)
		}
		r.wantValid(records[0].RR().Name, dns.TypeTXT)
		r.wantValid(records[names-1].RR().Name, dns.TypeNSEC)
		_, err = r.DeleteRecords(t.Context(), zone, added)
		check(t, err)
	}
	r.returns()(r.DeleteRecords(t.Context(), zone, list(rr("@", 0, "", strings.SplitN(r.query("@", dns.TypeDNSKEY)[0].String(), "\t", 5)[4]))))
	r.returns("@ 3600 NS ns.example.net.", "@ 3600 SOA ns.example.net. admin.example.com. 6 7200 3600 1209600 300")(r.GetRecords(t.Context(), zone))
	r.wantValid("@", dns.TypeSOA)
}

// wantValid checks the edge's answer, of one record, against the zone's keys.
func (r *rig) wantValid(name string, rrtype uint16) {
	r.t.Helper()
	answer := r.query(name, rrtype)
	if len(answer) != 2 || !slices.ContainsFunc(r.query("@", dns.TypeDNSKEY), func(rr dns.RR) bool {
		key, ok := rr.(*dns.DNSKEY)
		return ok && answer[1].(*dns.RRSIG).Verify(key, answer[:1]) == nil
	}) {
		r.t.Errorf("no key verifies %v", answer)
	}
}
