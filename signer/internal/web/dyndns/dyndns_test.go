package dyndns_test

import (
	"encoding/base64"
	"net/http"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/webtest"
	"github.com/loko-dns/loko/signer"
)

const home = "/nic/update?hostname=a.dyn.example.com"

// basic moves a client's key to where dyndns2 has it.
func basic(c webtest.Client) webtest.Client {
	c = c.With("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte("anybody:"+c.Key)))
	c.Key = ""
	return c
}

func wantLines(c webtest.Client, path string, lines ...string) {
	c.T.Helper()
	if reply := c.Get(path).Want(http.StatusOK); reply.Body != strings.Join(lines, "\n")+"\n" {
		c.T.Errorf("%s gives %q, want %q", path, reply.Body, lines)
	}
}

func TestUpdates(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	c := basic(r.Editor("router", "*.dyn.example.com,www.example.com A AAAA"))
	wantLines(c, home+"&myip=192.0.2.7,2001:db8::7", "good 192.0.2.7,2001:db8::7")
	wantLines(c, home+"&myip=192.0.2.7&myipv6=", "nochg 192.0.2.7")
	wantLines(c, home+",ns.example.com,www.example.com,a.example.net,router&myip=::ffff:192.0.2.8",
		"good 192.0.2.8", "nohost", "good 192.0.2.8", "nohost", "notfqdn")
	r.WantServed("a.dyn.example.com", dns.TypeA, "60 192.0.2.8")
	r.WantServed("a.dyn.example.com", dns.TypeAAAA, "60 2001:db8::7")
	r.WantServed("www.example.com", dns.TypeA, "300 192.0.2.8")
	r.WantServed("ns.example.com", dns.TypeA, "300 192.0.2.53")

	wantLines(c.With("X-Forwarded-For", "192.0.2.66, 192.0.2.9"), home+"&myip=", "good 192.0.2.9")
	r.WantServed("a.dyn.example.com", dns.TypeA, "60 192.0.2.9")
}

func TestRefusals(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	_, err := r.Root.Signer.Set(t.Context(), signer.Record{Name: "alias.dyn.example.com", Type: "CNAME", Data: []string{"www"}})
	r.Check(err)
	c := basic(r.Editor("router", "*.dyn.example.com A"))
	before := r.Version()
	const update = home + "&myip=192.0.2.7"

	wantLines(c, update+",2001:db8::7", "nohost")
	wantLines(c, home+"&myip=0.0.0.0", "dnserr")
	wantLines(c, update+"&offline=YES", "dnserr")
	wantLines(c, "/nic/update?myip=192.0.2.7&hostname=alias.dyn.example.com", "dnserr")
	wantLines(c, "/nic/update?myip=192.0.2.7", "notfqdn")
	wantLines(c, home+strings.Repeat(",b.dyn.example.com", 20), "numhost")
	if reason := c.Get(home).Want(http.StatusOK, "dnserr").Header.Get("Loko-Reason"); !strings.Contains(reason, "X-Forwarded-For") {
		t.Errorf("a loopback caller is told %q", reason)
	}
	c.Do(http.MethodHead, update, "").Want(http.StatusMethodNotAllowed)
	for _, header := range [][2]string{
		{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "none"}, {"Origin", "null"}, {"Referer", "https://example.net/"},
	} {
		c.With(header[0], header[1]).Get(update).Want(http.StatusForbidden, "badagent")
	}

	stranger := webtest.Client{T: t, URL: c.URL}
	if challenge := stranger.Get(update).Want(http.StatusUnauthorized).Header.Get("WWW-Authenticate"); !strings.HasPrefix(challenge, "Basic ") {
		t.Errorf("the challenge is %q", challenge)
	}
	stranger.Key = "wrong"
	wantLines(basic(stranger), update, "badauth")
	if got := r.Version(); got != before {
		t.Errorf("the version went from %d to %d", before, got)
	}
}
