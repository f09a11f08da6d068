package fuzz

import (
	"crypto/sha256"
	"encoding/base32"
	"fmt"
	"log/slog"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/miekg/dns"
	"golang.org/x/text/encoding/unicode"

	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/internal/format/invite"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/loko/internal/dns/cookie"
	"github.com/loko-dns/loko/loko/internal/dns/transfer"
)

// The target adds the checksum, and spells the token as a mail program might.
func FuzzInvite(f *testing.F) {
	const prefix, checksumSize = "LOKO-INVITE-", 4
	encoding := base32.StdEncoding.WithPadding(base32.NoPadding)
	token := invite.Invite{Tree: operator.Keyspace(), Admission: 2, Addr: "[2001:db8::1]:7000", Expires: time.Unix(1_800_000_000, 0)}.String()
	raw := fuzztest.Must(encoding.DecodeString(strings.ToUpper(token[len(prefix):])))
	f.Add(raw[:len(raw)-checksumSize], "\r\n ")
	f.Fuzz(func(t *testing.T, body []byte, inserted string) {
		sum := sha256.Sum256(body)
		text := encoding.EncodeToString(slices.Concat(body, sum[:checksumSize]))
		v, err := invite.Parse(prefix + text[:len(text)/2] + inserted + text[len(text)/2:])
		if err == nil && (v.String() != strings.ToLower(prefix+text) || !utf8.ValidString(v.Addr)) {
			t.Fatalf("%x was read as %#v", body, v)
		}
	})
}

// describe tells keys apart by what they sign, since their secrets cannot be read.
func describe(keys []tsig.Key) (words []string) {
	for _, k := range keys {
		mac := fuzztest.Must(tsig.Keyring{k.Name: k}.Generate(nil, &dns.TSIG{Hdr: dns.RR_Header{Name: k.Name}, Algorithm: k.Algorithm}))
		words = append(words, fmt.Sprintf("%s %s %x", k.Name, k.Algorithm, mac))
	}
	return words
}

// fromWindows returns text as Notepad may save it, if that keeps its meaning.
func fromWindows(text string) ([]byte, bool) {
	saved, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	return []byte(saved), err == nil && utf8.ValidString(text) && !strings.ContainsAny(text, "\x00\ufeff")
}

func FuzzKeyFile(f *testing.F) {
	f.Add("# a comment\nkey \"A.example\" { /* first */ algorithm hmac-sha512; secret \"c2Vj cmV0\"; }; // last\n")
	f.Add("hmac-md5:a\\032b:c2VjcmV0\nother:c2VjcmV0\n")
	f.Add("000102030405060708090a0b0c0d0e0f\r\nFFEEDDCCBBAA99887766554433221100\n")
	file := fuzztest.NewFile(f, "keys")
	f.Fuzz(func(t *testing.T, text string) {
		path := file.Holding(t, []byte(text))
		keys, keysErr := tsig.ReadFile(path)
		secrets, secretsErr := cookie.ReadFile(path)
		if (keysErr == nil) != (len(keys) > 0) || (secretsErr == nil) != (len(secrets) > 0) {
			t.Fatalf("got %v, %v and %d secrets, %v", keys, keysErr, len(secrets), secretsErr)
		}
		want := describe(keys)
		if saved, ok := fromWindows(text); ok && len(saved) < 1<<10 {
			keys, _ := tsig.ReadFile(file.Holding(t, saved))
			again, _ := cookie.ReadFile(path)
			if got := describe(keys); !slices.Equal(got, want) || !reflect.DeepEqual(again, secrets) {
				t.Fatalf("%q in UTF-8, but %q in UTF-16", want, got)
			}
		}
	})
}

func FuzzTransferRule(f *testing.F) {
	for _, rule := range []string{
		"192.0.2.1", "Example.=2001:db8::/32, key:k", "key:K.", "[2001:db8::1]:5353,from:::1", "0.0.0.0/0", "::ffff:192.0.2.0/120",
	} {
		f.Add(rule)
	}
	keys, log := fuzztest.Must(tsig.Load("k:c2VjcmV0")), slog.New(slog.DiscardHandler)
	const origin = "\x07example\x00"
	f.Fuzz(func(t *testing.T, rule string) {
		_, _ = transfer.New(nil, []string{rule}, keys, log) // nothing is sent until Run
		p, err := transfer.New([]string{rule}, nil, keys, log)
		if err != nil {
			return
		}
		zone, terms, zoned := strings.Cut(rule, "=")
		if !zoned {
			terms = rule
		}
		name, _ := tsig.CanonicalName(strings.TrimSpace(zone))
		applies, keyed := !zoned || name == "example.", strings.Contains(terms, "key:")
		inside, outside := netip.MustParseAddr("192.0.2.1"), netip.Addr{}
		for term := range strings.SplitSeq(terms, ",") {
			address, _, _ := strings.Cut(strings.TrimSpace(term), "/")
			if addr, err := netip.ParseAddr(address); err == nil {
				inside = addr.Unmap() // as listeners give it
				outside = inside.Prev()
			}
		}
		if p.Allows(origin, inside, "k.") != applies || p.Allows(origin, inside, "") != (applies && !keyed) || outside.IsValid() && p.Allows(origin, outside, "k.") {
			t.Fatalf("%q misjudges %v or %v", rule, inside, outside)
		}
	})
}
