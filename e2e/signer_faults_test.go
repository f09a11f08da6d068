package e2e

import (
	"errors"
	"regexp"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

func TestSignerStartsBeforeItsProxy(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, "--lease", "200ms")
	root.Stop()
	named := lab.Spawn(t, "signer", home.Command("signer", "--server", root.URL()))
	unnamed := lab.Spawn(t, "signer", home.Command("signer"))
	stopped := lab.Spawn(t, "signer", home.Command("signer"))
	for _, p := range []*lab.Process{named, unnamed, stopped} {
		p.Await("waits for its proxy")
	}
	stopped.Stop()
	root.Start()
	named.Await("the signer is running")
	unnamed.Await("the signer is running")
}

func TestASignedUpdateAppliesOnce(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t)
	flags := []string{"--tsig-key", updateKey, "--allow", "**.example.com"}
	first, addr := startSigner(t, home, root, flags...)
	sign := func(verb func(*dns.Msg, []dns.RR), data string, age time.Duration) []byte {
		rr, err := dns.NewRR("x.example.com. 60 TXT " + data)
		must(t, err)
		m := new(dns.Msg).SetUpdate("example.com.")
		verb(m, []dns.RR{rr})
		m.SetTsig("updater.", dns.HmacSHA256, 300, time.Now().Add(-age).Unix())
		wire, _, err := dns.TsigGenerate(m, updateSecret, "", false)
		must(t, err)
		return wire
	}
	send := func(wire []byte, want ...string) {
		t.Helper()
		conn, err := dns.Dial("tcp", addr)
		must(t, err)
		defer conn.Close()
		_, err = conn.Write(wire)
		reply, readErr := conn.ReadMsgHeader(nil)
		must(t, errors.Join(err, readErr))
		if rcode := reply[3] & 0xf; rcode != dns.RcodeSuccess {
			t.Fatalf("rcode %d", rcode)
		}
		must(t, root.Answers("x.example.com.", dns.TypeTXT, want...))
	}
	add, idleDelete := sign((*dns.Msg).Insert, "a", 0), sign((*dns.Msg).Remove, "b", 0)
	send(add, `"a"`)
	send(idleDelete, `"a"`)
	send(sign((*dns.Msg).Remove, "a", 0))
	send(sign((*dns.Msg).Insert, "b", time.Minute), `"b"`) // signed first, and honestly late
	send(add, `"b"`)
	send(idleDelete, `"b"`)

	first.Kill()
	_, addr = startSigner(t, home, root, flags...)
	send(add, `"b"`)
	send(idleDelete, `"b"`)
}

func TestTheManualsGrantsSuitADHCPServer(t *testing.T) {
	t.Parallel()
	const reverse = "2.0.192.in-addr.arpa."
	const dhcid = " 60 DHCID AAIBY2/AuCccgoJbsaxcQc9TUapptP69lOjxfNuVAA2kjEA="
	page := readFile(t, "../docs/reference/signer.md")
	example := regexp.MustCompile(`loko signer --tsig-key dhcp.key .*`).Find(page)
	flags := []string{"--tsig-key", updateKey}
	for _, grant := range regexp.MustCompile(`--allow '(.*?)'`).FindAllSubmatch(example, -1) {
		flags = append(flags, "--allow", string(grant[1]))
	}
	home, root := foundExample(t,
		lab.WriteFile(t, reverse+"zone", "$TTL 60\n@ SOA ns.example. admin 1 7200 3600 1209600 60\n@ NS ns.example.\n"))
	_, addr := startSigner(t, home, root, flags...)
	for zone, records := range map[string][]string{
		"example.com.": {"pc.lan.example.com. 60 A 192.0.2.7", "pc.lan.example.com." + dhcid},
		reverse:        {"7." + reverse + " 60 PTR pc.lan.example.com.", "7." + reverse + dhcid},
	} {
		for _, record := range records {
			if err := sendUpdateTo(addr, zone, record); err != nil {
				t.Errorf("%s: %v", record, err)
			}
		}
	}
}
