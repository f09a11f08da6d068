package zonefile

import (
	"errors"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/loko-dns/loko/internal/dnsdata/rdata"
)

func TestWaysOfSaving(t *testing.T) {
	const text = apex + "; déjà vu\ncafé TXT ( \"crème €\"\n two )\nwww A 192.0.2.1\n"
	want := mustRead(t, text)
	wantLines(t, lines(t, want)[3:], `xn--caf-dma.example. 300 TXT "cr\195\168me \226\130\172" "two"`)
	encoded := func(e encoding.Encoding) string {
		s, err := e.NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
		must(t, err)
		return s
	}
	for name, saved := range map[string]string{
		"CRLF":                encoded(unicode.UTF8),
		"CR":                  strings.ReplaceAll(text, "\n", "\r"),
		"no final newline":    strings.TrimSpace(text),
		"byte-order mark":     encoded(unicode.UTF8BOM),
		"UTF-16LE":            encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":            encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16 with no mark": encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"Windows-1252":        encoded(charmap.Windows1252),
	} {
		if z, err := readText(t, saved); err != nil || z.Digest != want.Digest {
			t.Errorf("%s gives other records; error %v", name, err)
		} else if guessed := name == "Windows-1252"; guessed != (len(z.Warnings) > 0) {
			t.Errorf("%s gives warnings %v", name, z.Warnings)
		}
	}
}

func TestRepairsAreWarnedOf(t *testing.T) {
	long := strings.Repeat("x", rdata.MaxString)
	for _, c := range []struct{ text, warning, want string }{
		{"a 1 A 192.0.2.1\nb 1 A 192.0.2.2", ":5: TTL 1 is kept", "b.example. 1 A 192.0.2.2"},
		{"a [AGE:12345] 60 A 192.0.2.1", ":5: Windows ageing", "a.example. 60 A 192.0.2.1"},
		{"a A 192.0.2.1\nother.test. A 192.0.2.2", ":6: skipped: other.test. is outside", "a.example. 300 A 192.0.2.1"},
		{"a A 192.0.2.1\n@ WINS L2 C900 192.0.2.2", ":6: skipped: WINS", "a.example. 300 A 192.0.2.1"},
		{"a 60 A 192.0.2.1\na 90 A 192.0.2.2", ":6: the records of a.example. A share one TTL", "a.example. 60 A 192.0.2.2"},
		{"a CNAME www.example.com", `:5: "www.example.com" has no final dot`, "a.example. 300 CNAME www.example.com.example."},
		{"a.example A 192.0.2.1", `:5: "a.example" has no final dot`, "a.example.example. 300 A 192.0.2.1"},
		{"a TXT " + long + "yz", ":5: a string of more than 255", `a.example. 300 TXT "` + long + `" "yz"`},
		{"a\u00a0A\u00a0192.0.2.1", ":5: non-breaking", "a.example. 300 A 192.0.2.1"},
		{"a NS ns\nb.a TXT x", ":6: b.a.example. TXT is kept but never answered", `b.a.example. 300 TXT "x"`},
	} {
		z := mustRead(t, apex+c.text)
		got := lines(t, z)
		wantLines(t, got[len(got)-1:], c.want)
		wantProblems(t, z.Warnings, c.warning)
	}
}

func TestAnExportThatClaimsTheRoot(t *testing.T) {
	z := mustRead(t, "$ORIGIN .\n@ 60 SOA a.test. admin.a.test. 1 2 3 4 5\na.test. 60 NS ns.b.test.")
	wantLines(t, lines(t, z), "a.test. 60 SOA a.test. admin.a.test. 1 2 3 4 5", "a.test. 60 NS ns.b.test.")
	wantProblems(t, z.Warnings, ":1: $ORIGIN . is not taken as the origin")
}

func TestAnExportWithoutAnApex(t *testing.T) {
	path := writeFile(t, t.TempDir(), "export", "a.test. 60 A 192.0.2.1")
	if _, err := Read(path, Options{}); err == nil || !strings.Contains(err.Error(), "--origin a.test") {
		t.Errorf("with no origin: %v", err)
	}
	z, err := Read(path, Options{Origin: "a.test"})
	must(t, err)
	wantLines(t, lines(t, z), "a.test. 3600 SOA ns1.a.test. hostmaster.a.test. 1 7200 3600 1209600 300",
		"a.test. 60 A 192.0.2.1", "a.test. 3600 NS ns1.a.test.")
	wantProblems(t, z.Warnings, "no SOA record", "no NS record")
}

func problems(t *testing.T, text string) []Problem {
	t.Helper()
	var refusal *Error
	if _, err := readText(t, text); !errors.As(err, &refusal) {
		t.Fatalf("%q gave error %v", text, err)
	}
	return refusal.Problems
}

func TestMistakesAreRefusedAllAtOnce(t *testing.T) {
	text, want := apex+"www A 192.0.2.1\n", []string(nil)
	for _, c := range []struct{ line, problem string }{
		{"www CNAME a", "remove either the CNAME or the A records (see line 5)"},
		{"@ CNAME a", "apex, which cannot be a CNAME"},
		{"@ SOA ns admin 2 2 3 4 5", "only one SOA"},
		{"sub SOA ns admin 1 2 3 4 5", "the SOA belongs at example."},
		{"@ DS 1 13 1 " + strings.Repeat("ab", 20), "belongs in its parent zone"},
		{"a DS 1 13 2 abcd", "has 64 hexadecimal digits"},
		{"a A 192.0.2.256", "not an IP address"},
		{"a A 2001:db8::1", "takes type AAAA"},
		{"a MX mail", "write it like MX 10"},
		{"a ANAME b", "a provider's feature"},
		{"a CH A 192.0.2.1", "use IN"},
		{"a 5x A 192.0.2.1", "not a TTL"},
		{"a \"\x1b[2J\" x", `"\x1b[2J" is not a record type`},
		{"\x1b[32ma A 192.0.2.1", "colour code"},
		{"MX 10 mail", `if "MX" is not the record's name`},
		{`a TXT "open`, "a quote is not closed"},
		{`a TYPE999 \# 2 00`, "takes a length"},
		{strings.Repeat("x", 64) + " A 192.0.2.1", "1 to 63 bytes"},
		{"# note", `use ";"`},
		{"$GENERATE 0-2000000000 h$ A 192.0.2.1", "narrow it"},
		{"$INCLUDE absent", "does not exist"},
		{"a MX ( 10 mail", "never closed"},
	} {
		text, want = text+c.line+"\n", append(want, c.problem)
	}
	got := problems(t, text)
	wantProblems(t, got, want...)
	for i, p := range got {
		if p.Line != 6+i || !strings.HasSuffix(p.File, "input") {
			t.Errorf("want line %d: %v", 6+i, p)
		}
	}
}

func TestTheListOfErrorsIsBounded(t *testing.T) {
	wantProblems(t, problems(t, apex+strings.Repeat("a A x\n", 10*maxProblems))[maxProblems:], "stopped after")
}

func TestWhatIsNotAZoneFile(t *testing.T) {
	for text, want := range map[string]string{"\n": "is empty", "$ORIGIN a.test.\n": "no records", "\x1f\x8b\x08\x00\x01": "not a text file"} {
		if _, err := readText(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave error %v, want %q", text, err, want)
		}
	}
}
