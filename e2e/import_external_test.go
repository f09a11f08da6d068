//go:build external && linux

package e2e

import (
	"errors"
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

func (b *bindSetup) startBIND() {
	lab.Spawn(b.t, "named", exec.Command("named", "-g", "-4", "-n", "1", "-c", b.path("named.conf"))).Await(" running\n")
}

// verdict sends a message, signed unless key is empty, and returns the addresses in the reply, or "-" for a refusal.
func verdict(t *testing.T, client, key, server string, m *dns.Msg) string {
	t.Helper()
	c := dns.Client{Net: "tcp", Timeout: lab.Patience, Dialer: dialerAt(client, "tcp")}
	if m = m.Copy(); key != "" {
		c.TsigSecret = map[string]string{key: updateSecret}
		m.SetTsig(key, dns.HmacSHA256, 300, time.Now().Unix())
	}
	reply, _, err := c.Exchange(m, server)
	if reply == nil {
		t.Fatal(err)
	} else if reply.Rcode != dns.RcodeSuccess {
		return "-"
	}
	got := "ok"
	for _, rr := range reply.Answer {
		if a, ok := rr.(*dns.A); ok {
			got += " " + a.A.String()
		}
	}
	return got
}

// compare has BIND and LOKO answer a message from several addresses, with each key and with none.
func (b *bindSetup) compare(p *lab.Proxy, m *dns.Msg, clients ...string) {
	b.t.Helper()
	for _, client := range clients {
		for _, key := range append([]string{""}, bindKeys...) {
			if want, got := verdict(b.t, client, key, b.addr, m), verdict(b.t, client, key, p.DNS, m); got != want {
				b.t.Errorf("%s with key %q, for %v: BIND says %q, and LOKO %q", client, key, &m.Question[0], want, got)
			}
		}
	}
}

func addTXT(zone, name string) *dns.Msg {
	m := new(dns.Msg).SetUpdate(zone)
	m.Insert([]dns.RR{&dns.TXT{Hdr: dns.RR_Header{Name: name + zone, Rrtype: dns.TypeTXT, Ttl: 60}, Txt: []string{"x"}}})
	return m
}

// serveWithSigner keeps parallel tests off the default port.
func (b *bindSetup) serveWithSigner() *lab.Proxy {
	p, _ := b.serve("--signer-listen", "127.0.0.1:0")
	return p
}

func awaitUpdates(t *testing.T, p *lab.Proxy, key, zone string) {
	lab.Eventually(t, func() error {
		if verdict(t, "127.0.0.1", key, p.DNS, new(dns.Msg).SetUpdate(zone)) != "ok" {
			return fmt.Errorf("no signer takes updates of %s", zone)
		}
		return nil
	})
}

func TestAnImportDecidesAsBINDDoes(t *testing.T) {
	t.Parallel()
	lists := []string{
		"any;", "none; any;", "{ none; }; 127.0.1/24;", "!none;", "lab;", "lab; 127.0.1.2;", "!lab; 127.0.1/24;",
		"!127.0.1.1; any;", "key inside; 127.0.2.1;", "!{ !lab; any; }; key outside;", "!{ !lab; };", "localhost;",
		"!{ !{ !127.0.1.2; any; }; any; }; any;",
	}
	statements := `acl lab { !127.0.1.2; 127.0.1/24; };
		zone "inherits" { type primary; file "db.1"; };
		zone "whole" { type primary; file "db.2"; allow-update { key updater; }; };
		zone "policy" { type primary; file "db.3"; update-policy {
			grant updater name a.policy TXT; grant inside wildcard *.b.policy; grant * subdomain c.policy ANY;
			grant outside zonesub A;
		}; };`
	zones := []string{"inherits."}
	for i, list := range lists {
		zones = append(zones, fmt.Sprint("z", i, "."))
		statements += fmt.Sprintf("zone z%d { type primary; file \"db.4\"; allow-transfer { %s }; };\n", i, list)
	}
	b := newBINDSetup(t, "allow-transfer { key outside; };", statements)
	p := b.serveWithSigner()
	b.startBIND()
	for _, zone := range zones {
		b.compare(p, new(dns.Msg).SetQuestion("www."+zone, dns.TypeA), "127.0.0.1")
		b.compare(p, new(dns.Msg).SetAxfr(zone), "127.0.0.1", "127.0.1.1", "127.0.1.2", "127.0.2.1")
	}
	awaitUpdates(t, p, "updater.", "whole.")
	for _, zone := range []string{"inherits.", "whole.", "policy."} {
		for _, name := range []string{"", "a.", "x.a.", "b.", "x.b.", "c.", "x.c."} {
			b.compare(p, addTXT(zone, name), "127.0.0.1")
		}
	}
	b.compare(p, new(dns.Msg).SetAxfr("whole."), "127.0.0.1")

	// BIND now has changes in its journals alone.
	wantText(t, b.home.Run("import", b.path("named.conf"), "--out", filepath.Join(t.TempDir(), "again")),
		"zone whole: left out: ", "db.2.jnl has changes that the file lacks")
}

func TestImportedViewsAreBINDs(t *testing.T) {
	t.Parallel()
	b := newBINDSetup(t, "", `
		view "the office" {
			match-clients { !key outside; key inside; !127.0.1.128/25; 127.0.1/24; };
			zone "both" { type primary; file "db.1"; allow-transfer { key inside; }; allow-update { key inside; }; };
			zone "office" { type primary; file "db.2"; allow-transfer { 127.0.1.1; }; };
		};
		view lab {
			match-clients { !key outside; 127.0/22; };
			zone "both" { type primary; file "db.3"; allow-transfer { none; }; };
		};
		view world {
			zone "both" { type primary; file "db.4"; allow-transfer { key outside; }; };
		};`)
	p, _ := b.serve()
	b.startBIND()
	clients := []string{"127.0.1.1", "127.0.1.2", "127.0.1.200", "127.0.2.1", "127.0.9.1"}
	for _, zone := range []string{"both.", "office."} {
		b.compare(p, new(dns.Msg).SetQuestion("www."+zone, dns.TypeA), clients...)
		b.compare(p, new(dns.Msg).SetAxfr(zone), clients...)
	}
	awaitUpdates(t, p, "inside.", "both.")
	b.compare(p, addTXT("both.", "new."), "127.0.1.1")
	b.compare(p, new(dns.Msg).SetQuestion("new.both.", dns.TypeTXT), clients...)
}

func TestImportedSecondariesAndCatalogsFollow(t *testing.T) {
	t.Parallel()
	primary := newBINDSetup(t, "allow-transfer { key outside; };", `
		zone "plain" { type primary; file "db.1"; }; zone "member" { type primary; file "db.2"; };
		zone "inner" { type primary; file "db.3"; }; zone "catalog" { type primary; file "catalog"; };`)
	primary.save("catalog", "$INCLUDE apex", `version 60 TXT "2"`, "one.zones 60 PTR member.")
	primary.startBIND()
	b := newBINDSetup(t, `catalog-zones { zone "catalog" default-primaries { upstream; }; };`, `
		primaries upstream { `+strings.Replace(primary.addr, ":", " port ", 1)+` key outside; };
		zone "plain" { type secondary; primaries { upstream; }; };
		zone "inner" { type secondary; primaries { upstream; }; allow-query { 127.0.1.1; }; };
		zone "catalog" { type secondary; primaries { upstream; }; };`)
	p := b.serveWithSigner()
	lab.Eventually(t, func() error {
		got := www(t, "127.0.0.1", p.DNS, "plain.") + www(t, "127.0.0.1", p.DNS, "member.") + www(t, "127.0.1.1", p.DNS, "inner.")
		if got != "123" {
			return fmt.Errorf("the answers are %s", got)
		}
		return nil
	})
	if got := www(t, "127.0.0.1", p.DNS, "inner."); got != "-" {
		t.Errorf("an outsider gets %s", got)
	}
}

func TestTheAdviceOnASignedZoneTakesItOver(t *testing.T) {
	t.Parallel()
	b := newBINDSetup(t, "", `zone "Signed" { type primary; file "db.1"; dnssec-policy default; inline-signing yes; };`)
	_, printed := b.serve()
	wantText(t, printed, "zone Signed: left out: BIND signs it", "of which none is in")
	b.startBIND()
	host, port, _ := net.SplitHostPort(b.addr)
	file := b.path("transfer.txt")
	verify := func() error { return exec.Command("dnssec-verify", "-z", "-o", "signed", file).Run() }
	lab.Eventually(t, func() error {
		out, err := exec.Command("dig", "@"+host, "-p", port, "signed", "axfr").Output()
		b.save("transfer.txt", string(out))
		return errors.Join(err, verify())
	})

	printed = b.home.Run("import", b.path("named.conf"), "--out", filepath.Join(t.TempDir(), "again"))
	_, command, _ := strings.Cut(printed, "Then run `loko ")
	command, _, _ = strings.Cut(command, "`")
	b.home.Run("apply", file)
	b.home.Run(strings.Fields(command)...)
	b.home.Run("set", "new.signed", "A", "192.0.2.9")
	b.save("transfer.txt", b.home.Run("export", "signed"))
	must(t, verify())
}
