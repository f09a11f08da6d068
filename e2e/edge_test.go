//go:build linux

package e2e

import (
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// dialerAt dials from a loopback address, of which Linux has all of 127.0.0.0/8.
func dialerAt(source, network string) *net.Dialer {
	if network == "udp" {
		return &net.Dialer{LocalAddr: &net.UDPAddr{IP: net.ParseIP(source)}}
	}
	return &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(source)}}
}

// askFrom sends a query over "udp" or "tcp", and returns the first message of the reply.
func askFrom(source, network, server string, query *dns.Msg) (*dns.Msg, error) {
	client := dns.Client{Net: network, Timeout: lab.Patience, Dialer: dialerAt(source, network)}
	reply, _, err := client.Exchange(query, server)
	return reply, err
}

func TestProxyProtocolFollowsAReload(t *testing.T) {
	t.Parallel()
	const header = "\r\n\r\n\x00\r\nQUIT\n\x21\x11\x00\x0c\xc0\x00\x02\x01\x7f\x00\x00\x01\x04\xd2\x00\x35"
	config := newConfigDir(t, listsExample)
	_, p := config.serve("--allow-transfer", "192.0.2.1", "--allow-transfer", "127.0.0.2")
	transfer := func(header string) (*dns.Msg, error) {
		conn, err := dialerAt("127.0.0.2", "tcp").Dial("tcp", p.DNS)
		must(t, err)
		defer conn.Close()
		_, err = io.WriteString(conn, header)
		must(t, err)
		client := dns.Client{Timeout: lab.Patience}
		reply, _, err := client.ExchangeWithConn(new(dns.Msg).SetAxfr("example.com."), &dns.Conn{Conn: conn})
		return reply, err
	}
	wantRcode := func(header string, want int) {
		t.Helper()
		if reply, err := transfer(header); err != nil || reply.Rcode != want {
			t.Fatalf("want %s, got %v, %v", dns.RcodeToString[want], reply, err)
		}
	}
	wantRcode("", dns.RcodeSuccess)

	config.save("loko.toml", `proxy-protocol-from = ["127.0.0.2"]`)
	reloadWell(t, p.Process)
	wantRcode(header, dns.RcodeSuccess)
	wantRcode(strings.Replace(header, "\x02\x01", "\x02\x02", 1), dns.RcodeRefused)
	if reply, err := transfer(""); err == nil {
		t.Errorf("without a header the balancer got %v", reply)
	}
	p.Await("there is no PROXY header of version 2")

	config.save("loko.toml", `proxy-protocol-from = ["balancer"]`)
	wantText(t, hangUp(t, p.Process), "proxy-protocol-from: ", "is not an address")
	wantRcode(header, dns.RcodeSuccess)
}

func TestAPIAllow(t *testing.T) {
	t.Parallel()
	config := newConfigDir(t, listsExample, `api-allow = ["127.0.0.2"]`)
	home, p := config.serve("--dnssec")
	listed := &http.Client{Transport: &http.Transport{DialContext: dialerAt("127.0.0.2", "tcp").DialContext}}
	want := func(client *http.Client, path string, status int, parts ...string) {
		t.Helper()
		request, err := http.NewRequest(http.MethodGet, p.URL()+path, nil)
		must(t, err)
		request.Header.Set("X-Forwarded-For", "127.0.0.2")
		response, err := client.Do(request)
		must(t, err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		if err != nil || response.StatusCode != status {
			t.Fatalf("%s: %s, %v: %s", path, response.Status, err, body)
		}
		wantText(t, string(body), parts...)
	}
	for _, path := range []string{"/", "/metrics", "/v1/status", "/v1/records/example.com/SOA", "/readyz/../v1/tree"} {
		want(listed, path, http.StatusOK)
		want(http.DefaultClient, path, http.StatusForbidden, `"address_not_allowed"`)
	}
	want(http.DefaultClient, "/readyz", http.StatusOK)
	// The proxy's own client was let in, to apply and sign the zone.
	want(listed, "/v1/records/example.com/DNSKEY", http.StatusOK)
	wantText(t, home.Try("export", "example.com").Stderr, "add 127.0.0.1 to its --api-allow")

	config.save("loko.toml", listsExample, `api-allow = ["127.0.0.1"]`)
	reloadWell(t, p.Process)
	want(listed, "/v1/status", http.StatusForbidden)
	open := home.Join(p, "open")

	config.save("loko.toml", listsExample, `api-allow = ["127.0.0.2"]`)
	reloadWell(t, p.Process)
	both := p.URL() + "," + open.URL()
	home.Run("set", "www.example.com", "A", "192.0.2.80", "--rebind", "--server", both)
	wantText(t, home.Run("get", "www.example.com", "A", "--rebind", "--server", both), "192.0.2.80")

	config.save("loko.toml", listsExample, `api-allow = [""]`)
	wantText(t, hangUp(t, p.Process), "api-allow: ", "is not an address")
	want(http.DefaultClient, "/v1/status", http.StatusForbidden)
}

func TestLimitsCookiesAndDnstapGoByTheBalancersClient(t *testing.T) {
	t.Parallel()
	tap := filepath.Join(t.TempDir(), "tap")
	home := lab.NewHome(t)
	p := home.Found("ns", lab.WriteFile(t, "example.com.zone", relayZone), "--proxy-protocol-from", "127.0.0.2",
		"--rate-limit", "1", "--rate-limit-slip", "1", "--dnstap", tap)
	addLAN(t, home, p)
	conn, err := dialerAt("127.0.0.2", "udp").Dial("udp", p.DNS)
	must(t, err)
	defer conn.Close()
	must(t, conn.SetDeadline(time.Now().Add(lab.Patience)))
	ask := func(client, cookie string) (reply *dns.Msg, serverCookie string) {
		t.Helper()
		query := new(dns.Msg).SetQuestion("www.example.com.", dns.TypeTXT).SetEdns0(1232, false)
		query.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: cookie}}
		packet, err := query.Pack()
		must(t, err)
		header := "\r\n\r\n\x00\r\nQUIT\n\x21\x12\x00\x0c" + string(net.ParseIP(client).To4()) + "\x7f\x00\x00\x01\x04\xd2\x00\x35"
		_, err = conn.Write(append([]byte(header), packet...))
		must(t, err)
		reply, err = (&dns.Conn{Conn: conn}).ReadMsg()
		must(t, err)
		return reply, reply.IsEdns0().Option[0].(*dns.EDNS0_COOKIE).Cookie
	}
	exhaust := func(client, cookie string) {
		t.Helper()
		for range 100 {
			if reply, _ := ask(client, cookie); reply.Rcode == dns.RcodeBadCookie && len(reply.Answer) == 0 {
				return
			}
		}
		t.Fatalf("%s is never limited", client)
	}
	const fresh, other = "0123456789abcdef", "192.0.2.77"
	_, proven := ask(insider, fresh)
	exhaust(insider, fresh)
	if reply, _ := ask(other, fresh); reply.Rcode != dns.RcodeSuccess || len(reply.Answer) != 0 {
		t.Errorf("another client of the balancer gets %v", reply)
	}
	for range 5 {
		reply, _ := ask(insider, proven)
		wantText(t, reply.String(), lanSecret)
	}
	exhaust(other, proven) // which is not its own cookie

	p.Stop()
	logged, err := os.ReadFile(tap)
	must(t, err)
	const queryAddress = "\x22\x04" // the field's tag and length
	for client, want := range map[string]bool{insider: true, other: true, "127.0.0.2": false} {
		if strings.Contains(string(logged), queryAddress+string(net.ParseIP(client).To4())) != want {
			t.Errorf("dnstap should name %s: %v", client, want)
		}
	}
}
