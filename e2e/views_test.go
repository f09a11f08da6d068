//go:build linux

package e2e

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

const (
	lanNetwork, insider, outsider = "127.0.1.0/24", "127.0.1.7", "127.0.2.7"
	// lanSecret is in the records of the view, and nowhere else.
	lanSecret = "only-for-insiders"
	corpZone  = "$ORIGIN corp.test.\n$TTL 60\n@ SOA ns admin 1 7200 3600 1209600 60\n@ NS ns\nns A 10.0.0.53\n" +
		"@ TXT " + lanSecret + "\n"
)

// gets returns an error unless a client gets the given RDATA, or else rcode.
func gets(client, server, name string, rrtype uint16, want string) error {
	reply, err := askFrom(client, "tcp", server, new(dns.Msg).SetQuestion(name, rrtype))
	if err != nil {
		return err
	}
	got := dns.RcodeToString[reply.Rcode]
	if len(reply.Answer) > 0 {
		got = dns.Field(reply.Answer[0], 1)
	}
	if got != want {
		return fmt.Errorf("%s should get %s from %s, not\n%v", client, want, server, reply)
	}
	return nil
}

func wantCommandToFail(t *testing.T, home *lab.Home, text string, args ...string) {
	t.Helper()
	if o := home.Try(args...); o.Status == 0 || !strings.Contains(o.Stderr, text) {
		t.Errorf("loko %s should fail with %q: %+v", strings.Join(args, " "), text, o)
	}
}

// addLAN gives a tree that serves relayZone a view, with a copy of that zone and with corpZone.
func addLAN(t *testing.T, home *lab.Home, root *lab.Proxy, flags ...string) {
	t.Helper()
	home.Run(append([]string{"view", "add", "lan", "--from", lanNetwork, "--server", root.URL()}, flags...)...)
	home.Run("set", "www.example.com", "TXT", lanSecret, "--view", "lan", "--server", root.URL())
	home.Run("apply", lab.WriteFile(t, "corp.zone", corpZone), "--view", "lan", "--server", root.URL())
}

func lanKeyspace(home *lab.Home, root *lab.Proxy, origin string) string {
	return strings.TrimSpace(home.Run("key", "id", origin, "--view", "lan", "--server", root.URL()))
}

// wantNothingGivenOut asks a proxy for the view's records in every way that needs no credential.
func wantNothingGivenOut(t *testing.T, p *lab.Proxy, client string, keyspaces ...string) {
	t.Helper()
	must(t, gets(client, p.DNS, "www.example.com.", dns.TypeTXT, "NOERROR"))
	must(t, gets(client, p.DNS, "corp.test.", dns.TypeTXT, "REFUSED"))
	for _, origin := range []string{"example.com.", "corp.test."} {
		reply, err := askFrom(client, "tcp", p.DNS, new(dns.Msg).SetAxfr(origin))
		must(t, err)
		if public := origin == "example.com."; public != (len(reply.Answer) > 0) || strings.Contains(reply.String(), lanSecret) {
			t.Errorf("%s transfers %v", p.Name, reply)
		}
	}
	paths := []string{
		"/metrics", "/v1/overview", "/v1/status?locate=true", "/v1/heads",
		"/v1/records/www.example.com/TXT", "/v1/records/corp.test/TXT", "/v1/records/corp.test.@lan/TXT",
	}
	for _, id := range keyspaces {
		paths = append(paths, "/v1/keyspaces/"+id+"/browse", "/v1/keyspaces/"+id+"/log")
		stranger := lab.NewHome(t)
		stranger.Binary = p.Home.Binary
		wantCommandToFail(t, stranger, "private", "log", id, "--server", p.URL())
	}
	for _, path := range paths {
		response, err := http.Get(p.URL() + path)
		must(t, err)
		body, err := io.ReadAll(response.Body)
		must(t, err)
		must(t, response.Body.Close())
		if strings.Contains(string(body), lanSecret) || strings.Contains(path, "/keyspaces/") && response.StatusCode < 400 {
			t.Errorf("%s gives %s at %s: %s", p.Name, response.Status, path, body)
		}
	}
	if strings.Contains(p.Log(), lanSecret) {
		t.Errorf("%s logs a record of the view", p.Name)
	}
}

func TestAViewFromStartToEnd(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	root := home.Found("root", "--dnssec", "--allow-transfer", "127.0.0.0/8", lab.WriteFile(t, "example.com.zone", relayZone))
	edge := home.Join(root, "edge", "--allow-transfer", "127.0.0.0/8")
	home.Run("steer", "add", "ns.example.com", "A", "10.0.0.1", "--subnet", lanNetwork)
	wantCommandToFail(t, home, "no such view", "set", "www.example.com", "A", "10.0.0.80", "--view", "lan")
	wantCommandToFail(t, home, "cannot name a view", "set", "www.example.com", "A", "10.0.0.80", "--view", "")
	wantText(t, home.Run("view", "add", "lan", "--from", lanNetwork), "added")
	wantCommandToFail(t, home, "is in view lan", "view", "add", "other", "--from", lanNetwork)
	wantCommandToFail(t, home, "CNAME", "add", "www.example.com", "CNAME", "ns", "--view", "lan")
	wantCommandToFail(t, home, "has no zone example.com. of its own", "export", "example.com", "--view", "lan")
	wantText(t, home.Run("get", "www.example.com", "A", "--view", "lan"), "192.0.2.10")

	wantText(t, home.Try("set", "www.example.com", "A", "10.0.0.80", "--view", "lan").Stderr, "does not follow")
	addLAN(t, home, root)
	if copied := home.Run("export", "example.com", "--view", "lan"); strings.Contains(copied, "SEC") || strings.Contains(copied, "RRSIG") {
		t.Errorf("the copy is signed:\n%s", copied)
	}
	for _, p := range []*lab.Proxy{root, edge} {
		must(t, gets(insider, p.DNS, "www.example.com.", dns.TypeA, "10.0.0.80"))
		must(t, gets(insider, p.DNS, "ns.example.com.", dns.TypeA, "10.0.0.1"))
		must(t, gets(outsider, p.DNS, "www.example.com.", dns.TypeA, "192.0.2.10"))
		wantNothingGivenOut(t, p, outsider, lanKeyspace(home, root, "corp.test"))
	}

	wantCommandToFail(t, home, "always private", "policy", "corp.test", "access=public", "--view", "lan")
	wantCommandToFail(t, home, "always private", "policy", lanKeyspace(home, root, "corp.test"), "access=public")
	home.Run("revert", "example.com", "2", "--view", "lan")
	must(t, gets(insider, edge.DNS, "www.example.com.", dns.TypeA, "192.0.2.10"))
	home.Run("rollback", "example.com", "2", "--view", "lan")
	wantCommandToFail(t, home, "add --view lan", "ds", "example.com", "--view", "lan")
	home.Run("dnssec", "on", "example.com", "--view", "lan")
	keysOf := func(flags ...string) string {
		return home.Run(append([]string{"get", "example.com", "DNSKEY"}, flags...)...)
	}
	if inner := keysOf("--view", "lan"); inner == "" || inner == keysOf() {
		t.Errorf("the view's DNSSEC keys are %q", inner)
	}
	home.Run("key", "rotate", "example.com", "--view", "lan")
	home.Run("zone", "bump", "--all", "--view", "lan")
	wantText(t, home.Run("log", "www.example.com", "--view", "lan"), lanSecret)
	wantText(t, home.Run("zone", "list", "--view", "lan"), "corp.test.")

	home.Run("zone", "remove", "corp.test", "--view", "lan", "--yes")
	must(t, gets(insider, edge.DNS, "corp.test.", dns.TypeTXT, "REFUSED"))
	plan := filepath.Join(t.TempDir(), "plan")
	home.Run("plan", lab.WriteFile(t, "corp.zone", corpZone), "--view", "lan", "--out", plan)
	wantCommandToFail(t, home, "give --view lan", "apply", "--plan", plan)
	home.Run("apply", "--plan", plan, "--view", "lan")

	backup := filepath.Join(t.TempDir(), "backup")
	wantText(t, home.Run("backup", backup), "3 zones")
	edge.Stop()
	root.Stop()
	restored := home.NewProxy("restored", "--allow-transfer", "127.0.0.0/8", "--lease", "100ms")
	home.Run("restore", backup, "--data", restored.Data, "--lease", "100ms", "--yes")
	restored.Start()
	lab.Eventually(t, func() error { return gets(insider, restored.DNS, "corp.test.", dns.TypeTXT, lanSecret) })
	wantNothingGivenOut(t, restored, outsider, lanKeyspace(home, restored, "corp.test"))
}

func TestAViewIsKeptToItsRegions(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	flags := []string{"--fixed-parent", "--allow-transfer", "127.0.0.0/8", "--region"}
	in := func(region string) []string { return append(slices.Clip(flags), region) }
	root := home.Found("root", append(in("us"), lab.WriteFile(t, "example.com.zone", relayZone))...)
	between := home.Join(root, "between", in("us")...)
	eu := home.Join(between, "eu", in("eu")...)
	asia := home.Join(root, "asia", in("asia")...)
	wantCommandToFail(t, home, "no proxy stands in", "view", "add", "lan", "--from", lanNetwork, "--regions", "ue")
	held := asia.Status().Held
	addLAN(t, home, root, "--regions", "eu")
	lab.Eventually(t, func() error { // with no query to ask for them
		if now := eu.Status().Held; now != held+2 {
			return fmt.Errorf("eu holds %d keyspaces", now)
		}
		return nil
	})
	for i := range 3 {
		home.Run("set", "n.corp.test", "TXT", fmt.Sprint(i), "--view", "lan")
		must(t, gets(insider, eu.DNS, "n.corp.test.", dns.TypeTXT, fmt.Sprint(i)))
	}
	for _, p := range []*lab.Proxy{root, between, asia} {
		wantNothingGivenOut(t, p, insider, lanKeyspace(home, root, "corp.test"))
	}
	wantCommandToFail(t, home, "is kept to eu", "export", "corp.test", "--view", "lan", "--server", asia.URL())
	wantCommandToFail(t, home, "is kept to eu", "policy", "corp.test", "replicas=all", "--view", "lan")
	if now := asia.Status().Held; now != held {
		t.Errorf("asia holds %d keyspaces, and had %d", now, held)
	}

	home.Run("view", "add", "lan", "--from", lanNetwork, "--regions", "asia")
	must(t, gets(insider, asia.DNS, "corp.test.", dns.TypeTXT, lanSecret))
	must(t, gets(insider, eu.DNS, "corp.test.", dns.TypeTXT, "REFUSED"))
	home.Run("view", "add", "lan", "--from", lanNetwork)
	wantText(t, home.Run("policy", "corp.test", "--view", "lan"), "replicas=all")
	must(t, gets(insider, between.DNS, "corp.test.", dns.TypeTXT, lanSecret))

	wantCommandToFail(t, home, "2 zones", "view", "remove", "lan")
	home.Run("view", "remove", "lan", "--yes")
	wantNothingGivenOut(t, eu, insider)
	if list := home.Run("view", "list"); list != "" {
		t.Errorf("the views are %s", list)
	}
}

func TestSignersWorkInViews(t *testing.T) {
	t.Parallel()
	publicPort, lanPort := lab.FreeAddr(t), lab.FreeAddr(t)
	home := lab.NewHome(t)
	root := home.Found("root", lab.WriteFile(t, "example.com.zone", relayZone), "--signer-view", "lan", "--signer-relay",
		"--signer-listen", lanPort, "--signer-tsig-key", updateKey, "--signer-allow", "**.example.com,**.corp.test")
	addLAN(t, home, root)
	lab.Eventually(t, func() error { return sendUpdateTo(root.DNS, "corp.test.", "pc.corp.test. 60 A 10.0.0.9") })
	must(t, gets(insider, root.DNS, "pc.corp.test.", dns.TypeA, "10.0.0.9"))
	must(t, sendUpdate(lanPort, "pc.example.com. 60 A 10.0.0.9"))
	must(t, gets(insider, root.DNS, "pc.example.com.", dns.TypeA, "10.0.0.9"))
	must(t, gets(outsider, root.DNS, "pc.example.com.", dns.TypeA, "NXDOMAIN"))
	must(t, gets(insider, lanPort, "corp.test.", dns.TypeTXT, "REFUSED"))
	must(t, signedExchange(lanPort, new(dns.Msg).SetQuestion("corp.test.", dns.TypeTXT)))
	wantEditorsServed(t, root, "first")

	root.Stop()
	root.Args = []string{
		"--signer-listen", publicPort, "--signer-tsig-key", updateKey, "--signer-allow", "**.example.com,**.corp.test",
	}
	root.Start()
	wantEditorsServed(t, root, "second")
	must(t, gets(insider, publicPort, "www.example.com.", dns.TypeTXT, "NOERROR"))
	if err := signedExchange(publicPort, new(dns.Msg).SetQuestion("corp.test.", dns.TypeTXT)); err == nil {
		t.Error("a signer outside the view answers from it")
	}
}

// wantEditorsServed has an editor of the view and a public one each set a record.
func wantEditorsServed(t *testing.T, root *lab.Proxy, name string) {
	t.Helper()
	home := root.Home
	inner := strings.TrimSpace(home.Run("editor", "add", name, "--allow", "**.example.com", "--view", "lan"))
	outer := strings.TrimSpace(home.Run("editor", "add", name, "--allow", "**.example.com"))
	set := []string{"set", name + ".example.com", "TXT"}
	for _, args := range [][]string{{"inner", "--editor-key", inner, "--view", "lan"}, {"outer", "--editor-key", outer}} {
		lab.Eventually(t, func() error {
			if o := home.Try(slices.Concat(set, args)...); o.Status != 0 {
				return fmt.Errorf("%+v", o)
			}
			return nil
		})
	}
	wantText(t, home.Run("get", name+".example.com", "TXT", "--view", "lan"), "inner")
	wantText(t, home.Run("get", name+".example.com", "TXT"), "outer")
	wantCommandToFail(t, home, "grant", slices.Concat(set, []string{"x", "--editor-key", inner})...)
	wantCommandToFail(t, lab.NewHome(t), "private",
		"export", "example.com", "--view", "lan", "--editor-key", outer, "--server", root.URL())
}

func TestExpiredSignaturesInAViewAreReported(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	root := home.Found("root")
	home.Run("view", "add", "lan", "--from", lanNetwork)
	expired := strings.ReplaceAll(presignedZone(), "20900101", "20210101")
	home.Run("apply", lab.WriteFile(t, "signed.example.zone", expired), "--view", "lan")
	wantText(t, home.Try("status", "--check").Stdout, "signatures of signed.example.@lan expired")
	root.Await("signatures of signed.example.@lan have been expiring")
}

func TestSharedCachesMayKeepNoAnswerThatAViewDecides(t *testing.T) {
	t.Parallel()
	p := newEncryptedProxy(t, lab.WriteFile(t, "example.com.zone", relayZone))
	p.Start()
	want := func(client, name, text, cacheControl string) {
		t.Helper()
		query, err := new(dns.Msg).SetQuestion(name, dns.TypeTXT).Pack()
		must(t, err)
		transport := &http.Transport{DialContext: dialerAt(client, "tcp").DialContext, TLSClientConfig: p.tlsConfig()}
		defer transport.CloseIdleConnections()
		url := "https://" + p.doh + "/dns-query?dns=" + base64.RawURLEncoding.EncodeToString(query)
		response, err := (&http.Client{Transport: transport}).Get(url)
		must(t, err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		must(t, err)
		got := response.Header.Get("Cache-Control")
		if !strings.HasPrefix(got, cacheControl) || strings.Contains(string(body), lanSecret) != (text == lanSecret) {
			t.Errorf("%s gets %q for %s, with Cache-Control: %s", client, body, name, got)
		}
	}
	want(insider, "www.example.com.", "", "max-age")
	addLAN(t, p.Home, p.Proxy)
	want(insider, "www.example.com.", lanSecret, "private")
	want(outsider, "www.example.com.", "", "private")
	want(outsider, "corp.test.", "", "no-store")
	p.Home.Run("policy", "corp.test", "level=linearizable", "--view", "lan") // so that the query waits for a read
	want(insider, "corp.test.", lanSecret, "private")
}
