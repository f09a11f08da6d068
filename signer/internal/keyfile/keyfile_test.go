package keyfile_test

import (
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/signer/internal/keyfile"
)

const origin = "example."

type pair struct {
	record  *dns.DNSKEY
	private crypto.PrivateKey
}

func newPair(t testing.TB, algorithm uint8, bits int) pair {
	for {
		record := &dns.DNSKEY{
			Hdr: dns.RR_Header{Name: origin, Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET}, Flags: 257, Protocol: 3, Algorithm: algorithm,
		}
		private, err := record.Generate(bits)
		if err != nil {
			t.Fatal(err)
		}
		if record.KeyTag() != 0 {
			return pair{record, private}
		}
	}
}

func (p pair) bind() string { return p.record.PrivateKeyString(p.private) }

func (p pair) pem() string {
	der, _ := x509.MarshalPKCS8PrivateKey(p.private)
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
}

func TestEachKeyFindsItsRecord(t *testing.T) {
	var pairs []pair
	var records []*dns.DNSKEY
	for algorithm, bits := range map[uint8]int{
		dns.RSASHA256: 1024, dns.RSASHA512: 1024, dns.ECDSAP256SHA256: 256, dns.ECDSAP384SHA384: 384, dns.ED25519: 256,
	} {
		p := newPair(t, algorithm, bits)
		pairs = append(pairs, p)
		records = append(records, newPair(t, algorithm, bits).record, p.record)
	}
	for name, write := range map[string]func(pair) string{
		"BIND": pair.bind, "PEM": pair.pem,
		"pasted BIND": func(p pair) string { return strings.ReplaceAll("; key\n"+p.bind(), "\n", " \r\n\t") },
		"pasted PEM":  func(p pair) string { return strings.ReplaceAll("Key:\n"+p.pem(), "\n", " \r\n\t") },
	} {
		text := ""
		for _, p := range pairs {
			text += write(p)
		}
		keys, err := keyfile.ParsePrivate(text)
		if err != nil || len(keys) != len(pairs) {
			t.Fatalf("%s: %d keys, %v", name, len(keys), err)
		}
		for i, key := range keys {
			if record, _ := key.Match(records); record != pairs[i].record {
				t.Errorf("%s: got %v, want %v", name, record, pairs[i].record)
			}
			if record, _ := key.Match(records[2*i : 2*i+1]); record != nil {
				t.Errorf("%s: matches another key of its algorithm, %v", name, record)
			}
		}
	}
}

func TestBINDsNamesForAKey(t *testing.T) {
	stem := filepath.Join(t.TempDir(), "Kexample.+015+00001")
	if err := os.WriteFile(stem+".private", []byte(newPair(t, dns.ED25519, 256).bind()), 0o600); err != nil {
		t.Fatal(err)
	}
	keys, err := keyfile.ReadPrivate([]string{stem, stem + ".key", stem + ".private", stem + ".state"})
	if err != nil || len(keys) != 1 {
		t.Errorf("%d keys, %v", len(keys), err)
	}
	if _, err := keyfile.ReadPrivate([]string{filepath.Dir(stem)}); !strings.Contains(fmt.Sprint(err), "is a folder") {
		t.Errorf("a folder: %v", err)
	}
}

func TestFaultyPrivateKeys(t *testing.T) {
	p := newPair(t, dns.ECDSAP256SHA256, 256)
	for text, want := range map[string]string{
		"":                     "no private key",
		p.record.String():      "a public key",
		p.pem()[:100]:          "cut short",
		p.pem()[:99] + p.pem(): "cut short",
		strings.ReplaceAll(p.pem(), "PRIVATE", "ENCRYPTED PRIVATE"):      "encrypted",
		"Private-key-format: v1.3\nAlgorithm: 13 (ECDSAP256SHA256)\n":    "no privatekey field",
		"Private-key-format: v1.3\nAlgorithm: 13\nEngine: x\nLabel: y\n": "hardware",
	} {
		if _, err := keyfile.ParsePrivate(text); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestPublicKeys(t *testing.T) {
	key := newPair(t, dns.ECDSAP256SHA256, 256).record
	data := "257 3 13 " + key.PublicKey[:56] + " " + key.PublicKey[56:]
	for text, fault := range map[string]string{
		"; dig\nEXAMPLE. 300 IN DNSKEY " + data + "\nexample. 300 IN A 192.0.2.1\n": "",
		data:                           "",
		"  " + data + "\r\n":           "",
		"@ DNSKEY (\n" + data + " )\n": "",
		"other. DNSKEY " + data:        "a key of other.",
		data[:len(data)-8]:             "cut short",
		"example. DS 1 13 2 00":        "no DNSKEY",
		"Private-key-format: v1.3":     "a private key",
		"$INCLUDE other":               "not allowed",
	} {
		keys, err := keyfile.ParsePublic(origin, text)
		if fault == "" && (len(keys) != 1 || keys[0].PublicKey != key.PublicKey) || !strings.Contains(fmt.Sprint(err), fault) {
			t.Errorf("%q: got %v and %v, want %q", text, keys, err, fault)
		}
	}
}

func FuzzKeyFile(f *testing.F) {
	var records []*dns.DNSKEY
	for _, p := range []pair{newPair(f, dns.RSASHA256, 1024), newPair(f, dns.ECDSAP256SHA256, 256), newPair(f, dns.ED25519, 256)} {
		f.Add(p.bind())
		f.Add(p.pem())
		f.Add(p.record.String())
		records = append(records, p.record)
	}
	f.Fuzz(func(t *testing.T, text string) {
		private, err := keyfile.ParsePrivate(text)
		if (err == nil) != (len(private) > 0) {
			t.Fatalf("%d keys, and %v", len(private), err)
		}
		for _, key := range private {
			if record, signer := key.Match(records); record != nil {
				if _, err := x509.MarshalPKCS8PrivateKey(signer); err != nil {
					t.Fatalf("a key that matches cannot be stored: %v", err)
				}
			}
		}
		public, _ := keyfile.ParsePublic(origin, text)
		for _, key := range public {
			if key.ToDS(dns.SHA256) == nil {
				t.Fatalf("%v has no DS", key)
			}
		}
	})
}
