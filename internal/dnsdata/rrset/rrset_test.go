package rrset

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
)

func parse(t testing.TB, text string) (records []dns.RR) {
	t.Helper()
	for line := range strings.Lines(text) {
		rr, err := dns.NewRR(line)
		if err != nil {
			t.Fatal(err)
		}
		records = append(records, rr)
	}
	return records
}

const signedSet = `Ab.c. 9 MX 1 B.
ab.c. 7 MX 1 a.
ab.c. 5 RRSIG MX 13 2 7 2 1 3 c. /w==
ab.c. 9 MX 1 b.`

// Owners sign these bytes. If this test fails, the code is wrong.
func TestFormatIsFrozen(t *testing.T) {
	e, err := Encode(parse(t, signedSet))
	if err != nil {
		t.Fatal(err)
	}
	const key = "dc\x00ab\x00\x00\x00\x0f"
	const value = "01" + "00000007" + "0e" + "00050001016100" + "00050001014200" +
		"18" + "0016000f0d02000000070000000200000001" + "0003016300ff" + "06" + "024162016300"
	if string(e.Key) != key || hex.EncodeToString(e.Value) != value {
		t.Errorf("got %q, %x\nwant %q, %s", e.Key, e.Value, key, value)
	}
	want := fmt.Sprint(parse(t, "Ab.c. 7 MX 1 a.\nAb.c. 7 MX 1 B.\nAb.c. 7 RRSIG MX 13 2 7 2 1 3 c. /w=="))
	for _, extension := range []string{"", "\x03new"} {
		if got, err := Decode(e.Key, append(e.Value, extension...)); err != nil || fmt.Sprint(got) != want {
			t.Errorf("with extension %q: got %v, %v\nwant %s", extension, got, err, want)
		}
	}
	for n := range e.Value {
		if _, err := Decode(e.Key, e.Value[:n]); !errors.Is(err, ErrMalformed) {
			t.Errorf("the first %d bytes gave %v", n, err)
		}
	}
}

func TestKeysSortCanonically(t *testing.T) {
	longest := strings.Repeat("z.", MaxLabels)
	var previous []byte
	for _, name := range []string{".", "e.", `\000.e.`, `a.\000.e.`, `\000\000.e.`, `\001.e.`, `\002.e.`, "*.e.",
		"a.e.", "y.a.e.", "Z.a.e.", `a\000.e.`, `a\.b.e.`, "aa.e.", `\200.e.`, longest} {
		for _, rrtype := range []uint16{dns.TypeA, dns.TypeCAA, 65535} {
			key, err := Key(name, rrtype)
			if err != nil || bytes.Compare(previous, key) >= 0 {
				t.Errorf("Key(%s) = %q, %v; want one after %q", name, key, err, previous)
			}
			if got, gotType, err := ParseKey(key); got != strings.ToLower(name) || gotType != rrtype {
				t.Errorf("ParseKey(%q) = %s, %d, %v", key, got, gotType, err)
			}
			previous = key
		}
	}
	for _, name := range []string{"", "relative", "a..b.", "z" + longest, strings.Repeat("x", 64) + "."} {
		if _, err := Key(name, dns.TypeA); err == nil {
			t.Errorf("Key accepted %q", name)
		}
	}
}

func TestSpans(t *testing.T) {
	at, _ := NameSpan("a.e.")
	below, _ := SubtreeSpan("a.e.")
	for name, want := range map[string][2]bool{"a.e.": {true, true}, `\000.a.e.`: {false, true}, `a\000.e.`: {}, "e.": {}} {
		key, _ := Key(name, dns.TypeCAA)
		in := func(s keyspace.Span) bool { return bytes.Compare(s.From, key) <= 0 && bytes.Compare(key, s.To) < 0 }
		if got := [2]bool{in(at), in(below)}; got != want {
			t.Errorf("%s is in the name's span and the subtree's: %v, want %v", name, got, want)
		}
	}
}

func TestAwkwardRecordsRoundTrip(t *testing.T) {
	for _, text := range []string{`a. TXT ""`, `a. CAA 0 issue ""`, `a. TYPE999 \# 0`, `a. NAPTR 1 1 "u" "" "" B.`,
		`a. HTTPS 1 . alpn=h2`, `a. NSEC b. A NSEC`, `a. NULL \# 0`, `. SOA . . 1 2 3 4 5`, `a. AAAA ::ffff:1.2.3.4`} {
		want := parse(t, text)
		e, err := Encode(want)
		if err != nil {
			t.Errorf("%s: %v", text, err)
		} else if got, err := Decode(e.Key, e.Value); err != nil || fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("%s came back as %v, %v", text, got, err)
		}
	}
}

func TestEncodeRefuses(t *testing.T) {
	var huge strings.Builder
	for i := range 300 {
		fmt.Fprintf(&huge, "a. TXT %0250d\n", i)
	}
	for text, want := range map[string]string{
		"":                               "at least one record",
		"a. A 192.0.2.1\nb. A 192.0.2.1": "another RRset",
		"a. A 192.0.2.1\na. TXT x":       "another RRset",
		"a. TXT x\na. RRSIG A 1 1 1 2 1 3 a. AA==": "another RRset",
		"a. CH TXT x":     "class CH",
		`a. TYPE200 \# 0`: "cannot be stored",
		"a. A":            "missing",
		huge.String():     "has room for",
	} {
		if _, err := Encode(parse(t, text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q gave %v, want %q", text, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	e, _ := Encode(parse(f, signedSet))
	f.Add(e.Key, e.Value)
	f.Fuzz(func(t *testing.T, key, value []byte) {
		name, rrtype, keyErr := ParseKey(key)
		if again, _ := Key(name, rrtype); keyErr == nil && !bytes.Equal(again, key) {
			t.Errorf("%q and %q are both keys of %s", key, again, name)
		}
		if records, err := Decode(key, value); err == nil && (keyErr != nil || len(records) == 0) {
			t.Errorf("Decode gave %v, and ParseKey %v", records, keyErr)
		}
	})
}
