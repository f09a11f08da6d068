package e2e

import (
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/internal/testing/certtest"
)

// An encryptedProxy also answers over TLS and QUIC at dot, and over HTTPS at doh.
type encryptedProxy struct {
	*lab.Proxy
	dot, doh string
	trust    *tls.Config
}

// newEncryptedProxy does not start it.
func newEncryptedProxy(t *testing.T, args ...string) encryptedProxy {
	files := certtest.Write(t, t.TempDir(), time.Hour)
	p := encryptedProxy{dot: lab.FreeAddr(t), doh: lab.FreeAddr(t), trust: files.Client}
	p.Proxy = lab.NewHome(t).NewProxy("root", append(args, "--dns-tls", p.dot, "--dns-quic", p.dot,
		"--dns-https", p.doh, "--tls-cert", files.Cert, "--tls-key", files.Key)...)
	return p
}

func (p encryptedProxy) tlsConfig(protocols ...string) *tls.Config {
	config := p.trust.Clone()
	config.NextProtos = protocols
	return config
}

func (p encryptedProxy) dialQUIC(t *testing.T) *quic.Conn {
	conn, err := quic.DialAddr(t.Context(), p.dot, p.tlsConfig("doq"), nil)
	must(t, err)
	t.Cleanup(func() { _ = conn.CloseWithError(0, "") })
	return conn
}

// sendQUIC returns the stream of the reply.
func sendQUIC(t *testing.T, conn *quic.Conn, query *dns.Msg) io.Reader {
	stream, err := conn.OpenStream()
	must(t, err)
	query.Id = 0
	packet, err := query.Pack()
	must(t, err)
	_, err = stream.Write(append([]byte{0, byte(len(packet))}, packet...))
	must(t, err)
	must(t, stream.Close())
	return stream
}

// presignedZone has an NSEC chain whose TTL is above the SOA's. No test checks its signatures.
func presignedZone() string {
	const signature = " 13 2 3600 20900101000000 20200101000000 1 signed.example. AAAA\n"
	return "$TTL 3600\n@ 60 SOA ns.example.com. admin 1 7200 3600 1209600 3600\n@ NS ns.example.com.\n" +
		"@ DNSKEY 257 3 13 " + base64.StdEncoding.EncodeToString(make([]byte, 64)) + "\n" +
		"@ NSEC @ NS SOA RRSIG NSEC DNSKEY\n@ 60 RRSIG SOA" + signature +
		"@ RRSIG NS" + signature + "@ RRSIG DNSKEY" + signature + "@ RRSIG NSEC" + signature
}

func TestProtocolDetails(t *testing.T) {
	t.Parallel()
	const zone = "$TTL 60\n@ SOA ns admin 1 7200 3600 1209600 60\n@ NS ns\nns A 127.0.0.1\nwww A 192.0.2.1\n"
	const secret = "c2VjcmV0c2VjcmV0c2VjcmV0"
	p := newEncryptedProxy(t, lab.WriteFile(t, "example.com.zone", zone),
		lab.WriteFile(t, "signed.example.zone", presignedZone()), "--allow-transfer", "example.com=127.0.0.1",
		"--tsig-key-file", lab.WriteFile(t, "a.key", "first:"+secret),
		"--tsig-key-file", lab.WriteFile(t, "b.key", "second:"+secret))
	p.Start()
	p.Home.Run("steer", "add", "www.example.com", "A", "192.0.2.2", "--subnet", "127.0.0.0/8")
	question := func(name string, rrtype uint16) *dns.Msg {
		return new(dns.Msg).SetQuestion(name, rrtype).SetEdns0(1232, true)
	}
	fromSubnet := func(family uint16, addr string) *dns.Msg {
		m := question("www.example.com.", dns.TypeA)
		m.IsEdns0().Option = []dns.EDNS0{
			&dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: family, SourceNetmask: 24, Address: net.ParseIP(addr)},
		}
		return m
	}
	client := &dns.Client{Timeout: lab.Patience, TsigSecret: map[string]string{"first.": secret, "second.": secret}}

	t.Run("scope in the other family", func(t *testing.T) {
		reply, _, err := client.Exchange(fromSubnet(2, "2001:d00::"), p.DNS)
		must(t, err)
		if scope := reply.IsEdns0().Option[0].(*dns.EDNS0_SUBNET).SourceScope; scope != 1 {
			t.Errorf("the scope is %d", scope)
		}
	})
	t.Run("two key files", func(t *testing.T) {
		for key := range client.TsigSecret {
			query := question("example.com.", dns.TypeSOA).SetTsig(key, dns.HmacSHA256, 300, time.Now().Unix())
			if reply, _, err := client.Exchange(query, p.DNS); err != nil || reply.Rcode != dns.RcodeSuccess {
				t.Errorf("%s: %v", key, err)
			}
		}
	})
	t.Run("fudge of BADTIME", func(t *testing.T) {
		query := question("example.com.", dns.TypeSOA).SetTsig("second.", dns.HmacSHA256, 7, time.Now().Unix()-100)
		reply, _, _ := client.Exchange(query, p.DNS) // which fails on any NOTAUTH
		if reply == nil || reply.IsTsig().Error != dns.RcodeBadTime || reply.IsTsig().Fudge != 7 {
			t.Errorf("got %v", reply)
		}
	})
	t.Run("TTL of a presigned NSEC", func(t *testing.T) {
		for _, query := range []*dns.Msg{question("no.signed.example.", dns.TypeA), question("signed.example.", dns.TypeNSEC)} {
			reply, _, err := client.Exchange(query, p.DNS)
			must(t, err)
			if text := reply.String(); !strings.Contains(text, "\t60\tIN\tNSEC") || strings.Contains(text, "\t3600\tIN") {
				t.Errorf("got %s", text)
			}
		}
	})
	t.Run("padding over QUIC", func(t *testing.T) {
		reply, err := io.ReadAll(sendQUIC(t, p.dialQUIC(t), question("ns.example.com.", dns.TypeA)))
		if err != nil || len(reply) != 2+468 {
			t.Errorf("%d bytes, %v", len(reply), err)
		}
	})
	t.Run("HTTP caches", func(t *testing.T) {
		web := &http.Client{Transport: &http.Transport{TLSClientConfig: p.tlsConfig()}, Timeout: lab.Patience}
		defer web.CloseIdleConnections()
		for query, want := range map[*dns.Msg]string{
			question("www.example.com.", dns.TypeA):           "private, max-age=60",
			new(dns.Msg).SetIxfr("example.com.", 0, ".", "."): "private, max-age=60",
			question("ns.example.com.", dns.TypeA):            "max-age=60",
			fromSubnet(1, "127.0.0.0"):                        "max-age=60",
		} {
			packet, _ := query.Pack()
			response, err := web.Get("https://" + p.doh + "/dns-query?dns=" + base64.RawURLEncoding.EncodeToString(packet))
			must(t, err)
			response.Body.Close()
			if got := response.Header.Get("Cache-Control"); got != want {
				t.Errorf("%v: got %q, want %q", query.Question, got, want)
			}
		}
	})
	t.Run("transfers over TLS", func(t *testing.T) {
		old := p.tlsConfig("dot")
		old.MaxVersion = tls.VersionTLS12
		for config, want := range map[*tls.Config]int{
			p.tlsConfig("dot"): dns.RcodeSuccess, p.tlsConfig(): dns.RcodeRefused, old: dns.RcodeRefused,
		} {
			secure := &dns.Client{Net: "tcp-tls", TLSConfig: config, Timeout: lab.Patience}
			for rrtype, want := range map[uint16]int{dns.TypeAXFR: want, dns.TypeSOA: dns.RcodeSuccess} {
				reply, _, err := secure.Exchange(question("example.com.", rrtype), p.dot)
				if must(t, err); reply.Rcode != want {
					t.Errorf("ALPN %q, TLS up to %x: got %v", config.NextProtos, config.MaxVersion, reply)
				}
			}
		}
	})
	t.Run("JSON sent as a change", func(t *testing.T) {
		response, err := http.Post(p.URL()+"/v1/changes", "application/json", strings.NewReader(`{"name": "www"}`))
		must(t, err)
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body)
		wantText(t, string(body), "not JSON", "/v1/records/", "loko set")
	})
	t.Run("plan with the flags of apply", func(t *testing.T) {
		file := lab.WriteFile(t, "example.com.zone", zone+"new A 192.0.2.9\n")
		o := p.Home.Try("plan", file, "--atomic", "--after", "signed.example@1", "--out", file+".plan")
		wantText(t, fmt.Sprint(o), "1 to add", "does not hold --atomic", "does not hold --after")
		wantText(t, fmt.Sprint(p.Home.Try("plan", file, "--after", "signed.example@9")), "@9 is not committed")
	})
	t.Run("a flag given twice", func(t *testing.T) {
		o := p.Home.Try("get", "--level", "local", "ns.example.com", "A", "--level=fresh")
		wantText(t, fmt.Sprint(o), "127.0.0.1", "--level takes one value")
	})
}

func TestTransferRuleDemandsTLS(t *testing.T) {
	t.Parallel()
	// The key files lie beside the configuration, whose comment is in Windows-1252.
	config := lab.WriteFile(t, "loko.toml", "# Gr\xfc\xdfe\ntsig-key-file = ['a.key', 'b.key']\n"+
		"allow-transfer = ['127.0.0.1,tls', 'key:a', 'key:b']\n")
	for _, name := range []string{"a", "b"} {
		must(t, os.WriteFile(filepath.Join(filepath.Dir(config), name+".key"), []byte(name+":c2VjcmV0c2VjcmV0"), 0o600))
	}
	p := newEncryptedProxy(t, "--config", config, "../examples/example.com.zone")
	p.Start()
	query := new(dns.Msg).SetAxfr("example.com.")
	plain, _, err := (&dns.Client{Net: "tcp", Timeout: lab.Patience}).Exchange(query, p.DNS)
	must(t, err)
	secure, _, err := (&dns.Client{Net: "tcp-tls", TLSConfig: p.tlsConfig("dot"), Timeout: lab.Patience}).Exchange(query, p.dot)
	must(t, err)
	if plain.Rcode != dns.RcodeRefused || len(secure.Answer) == 0 {
		t.Errorf("over TCP:\n%v\nover TLS:\n%v", plain, secure)
	}
}
