package e2e

import (
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/internal/testing/certtest"
)

const transferSecret = "c2VjcmV0c2VjcmV0c2VjcmV0"

func TestTransferOverTLSWithARenewedCertificate(t *testing.T) {
	t.Parallel()
	dir, addr := t.TempDir(), lab.FreeAddr(t)
	files := certtest.Write(t, dir, time.Hour)
	home, root := foundExample(t, "--dns-tls", addr, "--tls-cert", files.Cert, "--tls-key", files.Key, "--log-level", "debug",
		"--tsig-key", "xfr:"+transferSecret, "--allow-transfer", "example.com=127.0.0.1,key:xfr")
	fetch := func(q *dns.Msg) (records []dns.RR) {
		t.Helper()
		config := files.Client.Clone()
		config.NextProtos = []string{"dot"} // RFC 9103 §7.1
		in := &dns.Transfer{
			TLS: config, TsigSecret: map[string]string{"xfr.": transferSecret},
			DialTimeout: lab.Patience, ReadTimeout: lab.Patience,
		}
		messages, err := in.In(q.SetTsig("xfr.", dns.HmacSHA256, 300, time.Now().Unix()), addr)
		if err != nil {
			t.Fatal(err)
		}
		for m := range messages {
			if records = append(records, m.RR...); m.Error != nil {
				t.Fatal(m.Error)
			}
		}
		return records
	}
	serial := fetch(new(dns.Msg).SetAxfr("example.com."))[0].(*dns.SOA).Serial
	files = certtest.Write(t, dir, time.Hour)
	home.Run("set", "new.example.com", "A", "192.0.2.99")
	if got := fetch(new(dns.Msg).SetIxfr("example.com.", serial, ".", ".")); len(got) != 5 || got[3].Header().Name != "new.example.com." {
		t.Errorf("the IXFR is %v", got)
	}
	if root.Stop(); strings.Contains(root.Log(), transferSecret) {
		t.Error("the secret was logged")
	}
}

func TestBadProtocolFlags(t *testing.T) {
	t.Parallel()
	for flags, want := range map[string]string{
		"--dns-quic 127.0.0.1:0":                 "needs both a certificate file and a key file",
		"--dns-https 443":                        "--dns-https \"443\" is not HOST:PORT",
		"--allow-transfer key:xfr":               "allow-transfer rule 1: key: is not followed by the name",
		"--notify 127.0.0.0/8":                   "notify rule 1: give the secondary's address",
		"--tsig-key " + transferSecret:           "cannot open the TSIG key file",
		"--cookie-secret-file " + transferSecret: "cannot open the cookie secret file",
		"--rate-limit=-1":                        "a rate limit is from 0",
	} {
		o := lab.NewHome(t).Try(strings.Fields("serve --dns 127.0.0.1:0 --api 127.0.0.1:0 --overlay 127.0.0.1:0 " + flags)...)
		if o.Status != 2 || !strings.Contains(o.Stderr, want) || strings.Contains(o.Stderr, transferSecret) {
			t.Errorf("%s: want status 2 and %q, got %+v", flags, want, o)
		}
	}
}
