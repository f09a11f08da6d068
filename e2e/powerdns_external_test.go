//go:build external

package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/examples"
	"github.com/loko-dns/loko/internal/testing/webtest"
)

// powerDNSConfig keeps it from asking about its version, and from notifying anybody.
const powerDNSConfig = `launch=gsqlite3
gsqlite3-database=%s
socket-dir=%s
local-address=%s
webserver-address=127.0.0.1
webserver-port=%s
api=yes
api-key=secret
security-poll-suffix=
only-notify=
disable-syslog=yes
`

// startPowerDNS runs Debian's server with examples/example.com.zone.
func startPowerDNS(t *testing.T) webtest.Client {
	t.Helper()
	return startPowerDNSAt(t, lab.FreeAddr(t))
}

func startPowerDNSAt(t *testing.T, addr string) webtest.Client {
	t.Helper()
	dir, api := t.TempDir(), lab.FreeAddr(t)
	database := filepath.Join(dir, "pdns.db")
	_, port, _ := net.SplitHostPort(api)
	config := lab.WriteFile(t, "pdns.conf", fmt.Sprintf(powerDNSConfig, database, dir, addr, port))
	configDir := "--config-dir=" + filepath.Dir(config)
	wantTool(t, "", nil, "sqlite3", database, ".read /usr/share/pdns-backend-sqlite3/schema/schema.sqlite3.sql")
	wantTool(t, "", nil, "pdnsutil", configDir, "load-zone", "example.com", lab.WriteFile(t, "zone", examples.Zone))
	lab.Spawn(t, "pdns_server", exec.Command("/usr/sbin/pdns_server", configDir)).Await("ready to distribute questions")
	return webtest.Client{T: t, URL: "http://" + api, Key: "secret"}
}

const (
	pdnsServer = "/api/v1/servers/localhost"
	pdnsZone   = pdnsServer + "/zones/example.com."
)

type pdnsRequest struct{ method, path, body string }

func pdnsScript() []pdnsRequest {
	get := func(path string) pdnsRequest { return pdnsRequest{http.MethodGet, path, ""} }
	patch := func(changes ...string) pdnsRequest {
		return pdnsRequest{http.MethodPatch, pdnsZone, `{"rrsets": [` + strings.Join(changes, ",") + `]}`}
	}
	change := func(label, rrtype, rest string) string {
		return fmt.Sprintf(`{"name": "%sexample.com.", "type": %q, %s}`, label, rrtype, rest)
	}
	remove := func(label, rrtype string) string { return change(label, rrtype, `"changetype": "DELETE"`) }
	replace := func(label, rrtype string, contents ...string) string {
		var records []string
		for _, content := range contents {
			records = append(records, fmt.Sprintf(`{"content": %q, "disabled": false}`, content))
		}
		return change(label, rrtype, `"changetype": "REPLACE", "ttl": 60, "records": [`+strings.Join(records, ",")+`]`)
	}
	create := func(label, rest string) pdnsRequest {
		body := fmt.Sprintf(`{"name": "%sexample.com.", "kind": "Native", %s}`, label, rest)
		return pdnsRequest{http.MethodPost, pdnsServer + "/zones", body}
	}
	const oneAddress = `"records": [{"content": "192.0.2.9"}]`
	return []pdnsRequest{
		get("/api"), get("/api/v1/servers"), get(pdnsServer), get(pdnsServer + "/config"), get("/api/v1/servers/other"),
		get(pdnsServer + "/zones"), get(pdnsServer + "/zones?zone=example.com."), get(pdnsServer + "/zones?zone=example.net."),
		get(strings.TrimSuffix(pdnsZone, ".")), get(pdnsServer + "/zones/example.net."), get(pdnsZone + "?rrsets=false"),
		get(pdnsZone + "?rrset_name=www.example.com."), get(pdnsZone + "?rrset_name=www.example.com.&rrset_type=AAAA"),
		get(pdnsZone + "/cryptokeys"), get(pdnsZone + "/cryptokeys/1"), get(pdnsZone + "/export"),
		get(pdnsServer + "/search-data?q=ns?.example.com&object_type=record"), get(pdnsServer + "/search-data?q=192.0.2.2*"),
		get(pdnsServer + "/search-data?q=example.*&object_type=zone"), get(pdnsServer + "/search-data"),
		{http.MethodPut, pdnsZone + "/notify", ""},
		{http.MethodPost, pdnsServer + "/zones", `{"name": "example.com.", "kind": "Native", "nameservers": []}`},
		create("one.", `"nameservers": ["ns1.example.com.", "ns2.example.com."]`),
		create("one.", `"nameservers": []`),
		create("two.", `"rrsets": [`+replace("two.", "NS", "ns.example.net.")+","+replace("a.two.", "A", "192.0.2.1")+","+
			replace("two.", "SOA", "ns.example.net. dns.example.net. 5 1 2 3 4")+`]`),
		create("bad.", `"rrsets": [`+replace("www.", "A", "192.0.2.1")+`]`),
		create("bad.", `"nameservers": ["ns.example.net."], "rrsets": [`+replace("bad.", "NS", "ns.example.org.")+`]`),
		create("bad.", `"nameservers": ["ns.example.net"]`),
		get(pdnsServer + "/zones"), get(pdnsServer + "/zones/two.example.com."),
		get(pdnsServer + "/zones/one.example.com.?rrset_name=one.example.com.&rrset_type=NS"),
		create("bare.", `"nameservers": []`),

		patch(replace("new.", "A", "192.0.2.2", "192.0.2.1"), replace("new.", "AAAA", "2001:db8::1")),
		patch(replace("new.", "A", "192.0.2.3"), replace("*.wild.", "MX", "10 mail.example.com.", "0 .")),
		patch(replace("_sip._tcp.", "SRV", "1 2 5060 sip.example.net."), replace("", "CAA", `0 issue "letsencrypt.org"`)),
		patch(replace("t.", "TXT", `"a \"quoted\" word; and \\ more"`, `"two" "strings"`, `"`+strings.Repeat("x", 600)+`"`)),
		patch(replace("sub.", "NS", "ns.example.net."), replace("p.", "PTR", "www.example.com."), replace("Capital.", "A", "192.0.2.4")),
		patch(remove("mail.", "A"), replace("mail.", "CNAME", "mail.example.net.")),
		patch(remove("new.", "A"), replace("new.", "A", "192.0.2.5")),
		patch(replace("new.", "AAAA"), remove("absent.", "MX")),
		patch(change("lax.", "a", `"changetype": "replace", "ttl": "0", "unknown": 1, "comments": [], `+oneAddress)),
		patch(change("lax.", "A", `"changetype": "REPLACE", "comments": []`)),
		patch(),

		// Each of these is refused, with the change before it.
		patch(remove("new.", "A"), replace("bad.", "A", "192.0.2")),
		patch(remove("new.", "A"), replace("www.", "CNAME", "example.net.")),
		patch(replace("blog.", "A", "192.0.2.6")),
		patch(replace("bad.", "CNAME", "a.example.net.", "b.example.net.")),
		patch(replace("bad.", "CNAME", "example.net")),
		patch(replace("bad.", "TXT", "no quotes")),
		patch(replace("bad.", "BOGUS", "1")),
		patch(replace("bad.", "A", "192.0.2.6"), replace("bad.", "A", "192.0.2.7")),
		patch(change("bad.", "A", `"changetype": "REPLACE", `+oneAddress)),
		patch(change("bad.", "A", `"changetype": "ADD", "ttl": 60, `+oneAddress)),
		patch(change("new.", "A", `"changetype": "REPLACE", "ttl": 60`)),
		patch(`{"name": "new.example.com", "type": "A", "changetype": "DELETE"}`),
		patch(strings.Replace(replace("bad.", "A", "192.0.2.6"), ".com.", ".net.", 1)),
		{http.MethodPatch, pdnsZone, `{}`},
		{http.MethodPatch, pdnsZone, `{"rrsets": [`},
		{http.MethodPatch, pdnsServer + "/zones/example.net.", `{"rrsets": []}`},
	}
}

// A pdnsObject has the fields that clients read of a zone, an RRset or a search's result.
type pdnsObject struct {
	ID, Name, Kind, URL, Type, Content string
	TTL                                uint32
	DNSSEC, Disabled                   bool
	RRsets, Records                    []pdnsObject
}

// pdnsSummary puts objects in order, and leaves out the SOA's data, as each server counts its own serial.
func pdnsSummary(objects ...pdnsObject) string {
	var lines []string
	for _, o := range objects {
		if o.Type == "SOA" {
			o.Records = nil
		}
		inner := pdnsSummary(slices.Concat(o.RRsets, o.Records)...)
		o.RRsets, o.Records = nil, nil
		lines = append(lines, fmt.Sprintln(o)+inner)
	}
	slices.Sort(lines)
	return strings.Join(lines, "")
}

func pdnsOutcome(t *testing.T, reply webtest.Reply, path string) string {
	t.Helper()
	outcome := fmt.Sprintln(reply.Status)
	if reply.Status != http.StatusOK || strings.HasSuffix(path, "/export") || strings.HasSuffix(path, "/config") {
		return outcome
	}
	var objects []pdnsObject
	if !strings.HasPrefix(reply.Body, "[") {
		reply.Body = "[" + reply.Body + "]"
	}
	if err := json.Unmarshal([]byte(reply.Body), &objects); err != nil {
		t.Fatalf("%s: %v", path, err)
	}
	return outcome + reply.Header.Get("Content-Type") + "\n" + pdnsSummary(objects...)
}

func TestSameAnswersAsPowerDNS(t *testing.T) {
	t.Parallel()
	s := startHTTPSigner(t, "**.example.com ANY")
	ours, theirs := webtest.Client{T: t, URL: s.url, Key: s.key}, startPowerDNS(t)
	compare := func(r, after pdnsRequest) {
		got, want := ours.Do(r.method, r.path, r.body), theirs.Do(r.method, r.path, r.body)
		if a, b := pdnsOutcome(t, got, r.path), pdnsOutcome(t, want, r.path); a != b {
			t.Errorf("%v, after %v\nLOKO: %s%.200s\nPowerDNS: %s%.200s", r, after, a, got.Body, b, want.Body)
		}
	}
	wholeZone := pdnsRequest{http.MethodGet, pdnsZone, ""}
	for _, r := range pdnsScript() {
		compare(r, pdnsRequest{})
		if r.method == http.MethodPatch && !t.Failed() {
			compare(wholeZone, r)
		}
	}
	ours.Key, theirs.Key = "wrong", "wrong"
	compare(wholeZone, pdnsRequest{})
}
