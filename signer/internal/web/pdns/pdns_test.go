package pdns_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/webtest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
	"github.com/loko-dns/loko/signer/internal/web"
)

const (
	server = "/api/v1/servers/localhost"
	zones  = server + "/zones"
	zone   = zones + "/example.com."
)

func replace(label, rrtype, content string) string {
	return fmt.Sprintf(`{"name": "%sexample.com.", "type": %q, "ttl": 60, "changetype": "REPLACE", "records": [{"content": %q}]}`,
		label, rrtype, content)
}

func remove(label, rrtype string) string {
	return fmt.Sprintf(`{"name": "%sexample.com.", "type": %q, "changetype": "DELETE"}`, label, rrtype)
}

func patch(c webtest.Client, changes ...string) webtest.Reply {
	c.T.Helper()
	return c.Do(http.MethodPatch, zone, `{"rrsets": [`+strings.Join(changes, ",")+`]}`)
}

func wantAbsent(t *testing.T, reply webtest.Reply, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if strings.Contains(reply.Body, text) {
			t.Errorf("%q is in %s", text, reply.Body)
		}
	}
}

func TestAPatchIsOneChange(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	c := r.Editor("tool", "**.example.com")
	before := r.Version()
	long := strings.Repeat("x", 300)
	for range 2 { // the second has nothing to do
		patch(c, replace("www.", "CNAME", "ns.example.com."), remove("www.", "A"),
			remove("t.", "TXT"), replace("t.", "TXT", `"`+long+`"`)).Want(http.StatusNoContent)
	}
	if got := r.Version(); got != before+1 {
		t.Errorf("the version went from %d to %d", before, got)
	}
	r.WantServed("www.example.com", dns.TypeCNAME, "60 ns.example.com.")
	r.WantServed("t.example.com", dns.TypeTXT, fmt.Sprintf("60 %q %q", long[:255], long[255:]))
	c.Get(zone).Want(http.StatusOK, long, `"serial":2`)
}

func TestARefusedPatchChangesNothing(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	c := r.Editor("tool", "**.lab.example.com")
	before := r.Version()
	first, good := replace("a.lab.", "A", "192.0.2.7"), replace("b.lab.", "A", "192.0.2.8")
	with := func(old, text string) string { return strings.Replace(good, old, text, 1) }
	for reason, bad := range map[string]string{
		"is a loop":             replace("b.lab.", "ALIAS", "b.lab.example.com."),
		"letters and digits":    replace("b.lab.", "CAA", `0 is-sue "ca.test"`),
		"CNAME beside":          replace("a.lab.", "CNAME", "example.net."),
		"without its final dot": replace("b.lab.", "CNAME", "example.net"),
		"not in double quotes":  replace("b.lab.", "TXT", "two words"),
		"A record":              replace("b.lab.", "A", "192.0.2"),
		"come from signing":     remove("b.lab.", "NSEC"),
		"twice":                 first,
		"outside zone":          with("example.com.", "example.net."),
		"lacks its final dot":   with("example.com.", "example.com"),
		"out of range":          with("60", "2147483648"),
		"is missing":            with(`"ttl"`, `"other"`),
		"has no":                with(`"records"`, `"other"`),
		"changetype":            with("REPLACE", "ADD"),
		"disabled records":      with(`{"content"`, `{"disabled": true, "content"`),
		"comments are not":      with(`"records"`, `"comments": [{"content": "mine"}], "records"`),
	} {
		patch(c, first, bad).Want(http.StatusUnprocessableEntity, `{"error":"`, reason)
	}
	patch(c, first, remove("www.", "A")).Want(http.StatusForbidden, "**.lab.example.com")
	patch(c, first, replace("b.lab.", "NS", "example.net.")).Want(http.StatusForbidden)
	c.Do(http.MethodPatch, zone, `{"rrsets": [`+first).Want(http.StatusBadRequest)
	if got := r.Version(); got != before {
		t.Errorf("the version went from %d to %d", before, got)
	}
	r.WantServed("a.lab.example.com", dns.TypeA)
}

func TestTheLargestPatch(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	c := r.Editor("tool", "**.example.com")
	var changes []string
	for i := range web.MaxRRsets + 1 {
		changes = append(changes, replace(fmt.Sprintf("h%d.", i), "A", "192.0.2.7"))
	}
	patch(c, changes...).Want(http.StatusRequestEntityTooLarge, "split it")
	patch(c, changes[1:]...).Want(http.StatusNoContent)
	r.WantServed("h0.example.com", dns.TypeA)
	r.WantServed("h10000.example.com", dns.TypeA, "60 192.0.2.7")
	var got struct{ RRsets []struct{ Name string } }
	r.Check(json.Unmarshal([]byte(c.Get(zone).Body), &got))
	if len(got.RRsets) != web.MaxRRsets+4 {
		t.Errorf("the zone has %d RRsets", len(got.RRsets))
	}
}

func TestTheSignerKeepsTheSerial(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	c := r.Editor("tool", "example.com ANY")
	for _, serial := range []string{"0", "1", "2030010100"} {
		patch(c, replace("", "SOA", "ns.example.com. dns.example.com. "+serial+" 1 2 3 4")).Want(http.StatusNoContent)
		r.WantServed("example.com", dns.TypeSOA, "60 ns.example.com. dns.example.com. 2 1 2 3 4")
	}
	patch(c, remove("", "SOA")).Want(http.StatusUnprocessableEntity, "needs its SOA")
	patch(c, remove("", "NS")).Want(http.StatusUnprocessableEntity, "needs an NS")
}

func TestAKeySeesItsOwnZones(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	r.Apply("example.net", webtest.Zone)
	r.Apply("0/25.2.0.192.in-addr.arpa", webtest.Zone)
	c := r.Editor("tool", "**.example.com", "**.0/25.2.0.192.in-addr.arpa")
	const reverse = "0=2F25.2.0.192.in-addr.arpa."

	wantAbsent(t, c.Get(zones).Want(http.StatusOK, `"id":"example.com."`, `"id":"`+reverse), "example.net")
	wantAbsent(t, c.Get(zones+"?zone=Example.com").Want(http.StatusOK, "example.com."), "arpa")
	wantAbsent(t, c.Get(server+"/search-data?q=www.*").Want(http.StatusOK, "www.example.com.", "www.0/25"), "example.net")
	c.Get(zones+"/"+reverse).Want(http.StatusOK, `"name":"0/25.2.0.192.in-addr.arpa."`)
	c.Get(zone+"/export").Want(http.StatusOK, "www.example.com.\t300\tIN\tA\t192.0.2.1\n")
	c.Get(zones + "/example.net.").Want(http.StatusForbidden)
	c.Get(zones + "/example.net./export").Want(http.StatusForbidden)
	c.Get(zones + "/www.example.com.").Want(http.StatusNotFound)
	c.Get(zones + "/a=2").Want(http.StatusBadRequest)
	c.Get(server+"/tsigkeys").Want(http.StatusNotFound, `{"error":"`)

	c.Do(http.MethodPost, zones, `{"name": "example.net."}`).Want(http.StatusConflict)
	c.Do(http.MethodPost, zones, `{"name": "new.example.com."}`).Want(http.StatusForbidden, "loko editor set tool")
	c.Do(http.MethodDelete, zone, "").Want(http.StatusForbidden, "loko zone remove")
}

func TestASignedPrivateZone(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	c := r.Editor("tool", "**.example.com ANY")
	c.Get(zone+"/cryptokeys").Want(http.StatusOK, "[]")
	_, err := r.Root.Signer.StartSigning(t.Context(), "example.com", signer.DefaultAlgorithm)
	r.Check(err)
	var keys []struct {
		ID     uint16
		DNSKEY string
		DS     []string
	}
	r.Check(json.Unmarshal([]byte(c.Get(zone+"/cryptokeys").Body), &keys))
	if len(keys) != 2 || len(keys[0].DS) != 1 || !strings.HasPrefix(keys[0].DS[0], fmt.Sprint(keys[0].ID, " 13 2 ")) {
		t.Fatalf("the keys are %+v", keys)
	}
	r.WantServed("example.com", dns.TypeDNSKEY, "300 "+keys[1].DNSKEY, "300 "+keys[0].DNSKEY)
	c.Get(fmt.Sprint(zone, "/cryptokeys/", keys[0].ID)).Want(http.StatusOK, `"keytype":"ksk"`, `"active":true`)
	c.Do(http.MethodPost, zone+"/cryptokeys", "{}").Want(http.StatusForbidden, "loko dnssec")
	patch(c, remove("", "DNSKEY")).Want(http.StatusUnprocessableEntity)

	_, _, err = r.Root.Signer.SetPolicy(t.Context(), "example.com", func(p *keyspace.Policy) error { return p.Set("access", "private") })
	r.Check(err)
	patch(c, replace("new.", "A", "192.0.2.7")).Want(http.StatusNoContent)
	c.Get(zones).Want(http.StatusOK, `"dnssec":true`)
	wantAbsent(t, c.Get(zone).Want(http.StatusOK, `"dnssec":true`, "192.0.2.7"), "RRSIG", "NSEC", "DNSKEY")
}

func BenchmarkGetLargeZone(b *testing.B) {
	r := webtest.New(b)
	var text strings.Builder
	for i := range 100_000 {
		fmt.Fprintf(&text, "h%d A 192.0.2.7\n", i)
	}
	r.Apply("example.com", webtest.Zone+text.String())
	c := r.Editor("tool", "**.example.com")
	c.Get(zone + "?rrsets=false").Want(http.StatusOK) // loads the zone
	for b.Loop() {
		b.SetBytes(int64(len(c.Get(zone).Want(http.StatusOK, "h99999").Body)))
	}
}

func BenchmarkListManyZones(b *testing.B) {
	r := webtest.New(b)
	for i := range 500 {
		r.Apply(fmt.Sprintf("z%d.example.com", i), webtest.Zone)
	}
	c := r.Editor("tool", "**.example.com")
	for b.Loop() {
		c.Get(zones).Want(http.StatusOK, "z499")
	}
}

func TestAliasTakesThePlaceOfAddresses(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	c, toALIAS := r.Editor("tool", "**.example.com"), replace("www.", "ALIAS", "lb.example.net.")
	patch(c, replace("www.", "A", "192.0.2.77")).Want(http.StatusNoContent)
	patch(c, toALIAS).Want(http.StatusUnprocessableEntity, "ALIAS beside A")
	patch(r.Editor("narrow", "www.example.com ALIAS AAAA"), replace("www.", "ALIAS", "a.")).Want(http.StatusForbidden)
	patch(c, toALIAS, remove("www.", "A"), remove("www.", "AAAA")).Want(http.StatusNoContent)
	r.WantServed("www.example.com", dns.TypeA, "60 192.0.2.77")
	for _, path := range []string{zone, zone + "/export"} {
		wantAbsent(t, c.Get(path).Want(http.StatusOK, "ALIAS", "lb.example.net."), "192.0.2.77")
	}
	patch(c, replace("a.", "CNAME", "www.example.com."), replace("www.", "ALIAS", "a.example.com.")).
		Want(http.StatusUnprocessableEntity, "loop")
	patch(c, remove("www.", "ALIAS")).Want(http.StatusNoContent)
	r.WantServed("www.example.com", dns.TypeA)
}
