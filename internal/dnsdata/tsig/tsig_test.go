package tsig

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

const secret = "c2VjcmV0//NlY3JldHNlY3JldA=="

func file(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "keys")
	if err := os.WriteFile(path, []byte(strings.ReplaceAll(text, "SECRET", secret)), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestEveryFormLoads(t *testing.T) {
	ring, err := Load("A:"+secret, "HMAC-MD5:b.:"+secret,
		file(t, "\ufeffkey \"c\" {\r\n\talgorithm hmac-sha512;\r\n\tsecret \"SECRET\";\r\n};\r\n"+
			"# one\n/* two\n*/ key d{secret SECRET; // three\nalgorithm \"hmac-sha1\";};"),
		file(t, "hmac-sha384:e:SECRET\nf:SECRET"))
	if err != nil {
		t.Fatal(err)
	}
	want := map[string]string{"a.": dns.HmacSHA256, "b.": dns.HmacMD5, "c.": dns.HmacSHA512, "d.": dns.HmacSHA1, "e.": dns.HmacSHA384, "f.": dns.HmacSHA256}
	if !maps.EqualFunc(ring, want, func(k Key, algorithm string) bool { return k.Algorithm == algorithm }) {
		t.Errorf("got %v", ring)
	}
	encoded, _ := json.Marshal(ring)
	if text := fmt.Sprintf("%v %+v %#v %s", ring, ring, ring, encoded); strings.Contains(text, secret) || strings.Contains(text, "0x73, 0x65") {
		t.Errorf("a secret shows in %s", text)
	}
}

func TestErrorsQuoteNoSecret(t *testing.T) {
	for source, want := range map[string]string{
		secret:                                  "cannot open",
		secret + ":name:hmac-sha256":            "unknown TSIG algorithm",
		"name:" + secret + "!":                  "base64",
		"name:":                                 "base64",
		"a..b:" + secret:                        "domain name",
		"a:b:c:" + secret:                       "is written",
		file(t, ""):                             "keys:1: expected key",
		file(t, "\nSECRET"):                     "keys:2: expected key",
		file(t, "key a { secret \"SECRET\" };"): "expected key",
		file(t, "key a { secret \"SECRET"):      "expected key",
		file(t, "a:SECRET A.:SECRET"):           "two TSIG keys are named a.",
	} {
		if _, err := Load(source); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), secret) {
			t.Errorf("%s: got %v, want %q", source, err, want)
		}
	}
}

// Requests are signed, and replies verified, by miekg/dns's own HMAC provider.
func TestReplies(t *testing.T) {
	ring, _ := Load("k:" + secret)
	cut := func(n uint16) func(*dns.Msg) {
		return func(m *dns.Msg) { m.IsTsig().MAC, m.IsTsig().MACSize = m.IsTsig().MAC[:2*n], n }
	}
	for _, c := range []struct {
		what, name, algorithm string
		age                   int64
		damage                func(*dns.Msg)
		want                  int
	}{
		{"good", "K.", dns.HmacSHA256, 0, func(*dns.Msg) {}, 0},
		{"forwarded", "k.", dns.HmacSHA256, 0, func(m *dns.Msg) { m.Id++ }, 0},
		{"other key", "x.", dns.HmacSHA256, 0, func(*dns.Msg) {}, dns.RcodeBadKey},
		{"other algorithm", "k.", dns.HmacSHA1, 0, func(*dns.Msg) {}, dns.RcodeBadKey},
		{"altered", "k.", dns.HmacSHA256, 0, func(m *dns.Msg) { m.Question[0].Qtype++ }, dns.RcodeBadSig},
		{"old and altered", "k.", dns.HmacSHA256, 999, func(m *dns.Msg) { m.Question[0].Qtype++ }, dns.RcodeBadSig},
		{"old", "k.", dns.HmacSHA256, 999, func(*dns.Msg) {}, dns.RcodeBadTime},
		{"half a MAC", "k.", dns.HmacSHA256, 0, cut(16), dns.RcodeBadTrunc},
		{"no MAC", "k.", dns.HmacSHA256, 0, cut(0), dns.RcodeFormatError},
		{"twice", "k.", dns.HmacSHA256, 0, func(m *dns.Msg) { m.Extra = slices.Repeat(m.Extra, 2) }, dns.RcodeFormatError},
	} {
		t.Run(c.what, func(t *testing.T) {
			q := new(dns.Msg).SetAxfr("example.").SetTsig(c.name, c.algorithm, Fudge, time.Now().Unix()-c.age)
			packet, mac, err := dns.TsigGenerate(q, secret, "", false)
			if err != nil || q.Unpack(packet) != nil {
				t.Fatal(err)
			}
			c.damage(q)
			packet, _ = q.Pack()
			reply, err := ring.Check(packet)
			if (err != nil) != (c.want == dns.RcodeFormatError) || err == nil && int(reply.Error) != c.want {
				t.Fatalf("got %+v, %v", reply, err)
			}
			for i := 0; i < 3 && err == nil; i++ {
				plain, _ := new(dns.Msg).SetReply(q).Pack()
				signed := reply.Sign(bytes.Clone(plain))
				var m dns.Msg
				if m.Unpack(signed) != nil || int(m.IsTsig().Error) != c.want || len(signed) > len(plain)+reply.Size() {
					t.Fatalf("replied %x", signed)
				}
				if unsigned := c.want == dns.RcodeBadKey || c.want == dns.RcodeBadSig; unsigned != (m.IsTsig().MAC == "") {
					t.Errorf("replied %v", &m)
				}
				if err := dns.TsigVerify(signed, secret, mac, i > 0); c.want == 0 && err != nil {
					t.Errorf("message %d: %v", i, err)
				}
				mac = m.IsTsig().MAC
			}
		})
	}
}
