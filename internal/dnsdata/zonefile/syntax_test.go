package zonefile

import (
	"strings"
	"testing"
)

// syntax lists what BIND reads too. Each text follows apex, and the records
// that it adds sort after the SOA and the NS.
var syntax = []struct{ name, text, want string }{
	{"TTL units", "a 1h30m A 192.0.2.1\nb 1W2D A 192.0.2.2", "a.example. 5400 A 192.0.2.1\nb.example. 777600 A 192.0.2.2"},
	{"class before TTL", "a in 60 a 192.0.2.1", "a.example. 60 A 192.0.2.1"},
	{"repeated owner", "a A 192.0.2.1\n\n\tAAAA ::1", "a.example. 300 A 192.0.2.1\na.example. 300 AAAA ::1"},
	{"duplicates", "a A 192.0.2.1\na A 192.0.2.1", "a.example. 300 A 192.0.2.1"},
	{"parentheses", "a MX ( 10 ; first\n\n  mail ) ; done", "a.example. 300 MX 10 mail.example."},
	{"relative $ORIGIN", "$ORIGIN lab\na CNAME @", "a.lab.example. 300 CNAME lab.example."},
	{"case", "WwW CNAME Host", "WwW.example. 300 CNAME Host.example."},
	{"escapes in names", `a\.b\032c A 192.0.2.1`, `a\.b\ c.example. 300 A 192.0.2.1`},
	{"a name that starts with $", `\$a A 192.0.2.1`, `\$a.example. 300 A 192.0.2.1`},
	{"text", `a TXT bare "a;b" "\"q\" \200" ""`, `a.example. 300 TXT "bare" "a;b" "\"q\" \200" ""`},
	{"text in UTF-8", `a TXT "é"`, `a.example. 300 TXT "\195\169"`},
	{"unknown type", `a TYPE65280 \# 3 0a 0b0c`, `a.example. 300 TYPE65280 \# 3 0a0b0c`},
	{"empty unknown type", `a CLASS1 TYPE65280 \# 0`, `a.example. 300 TYPE65280 \# 0`},
	{"known type in generic form", `a TYPE1 \# 4 c0000201`, "a.example. 300 A 192.0.2.1"},
	{"mapped address", "a AAAA ::ffff:192.0.2.1", "a.example. 300 AAAA ::ffff:192.0.2.1"},
	{"CAA", "a CAA 0 issue ca.test", `a.example. 300 CAA 0 issue "ca.test"`},
	{"HINFO", "a HINFO amd64 Linux", `a.example. 300 HINFO "amd64" "Linux"`},
	{"HTTPS", `a HTTPS 1 b alpn="h2,h3" port=8443`, `a.example. 300 HTTPS 1 b.example. alpn="h2,h3" port="8443"`},
	{"NAPTR", `a NAPTR 1 2 U E2U+sip "!^(.*)$!sip:\\1@a.test!" .`, `a.example. 300 NAPTR 1 2 "U" "E2U+sip" "!^(.*)$!sip:\\1@a.test!" .`},
	{"WKS", "a WKS 192.0.2.1 6 1 25", `a.example. 300 TYPE11 \# 9 c00002010640000040`},
	{"algorithm by name", "a NS ns\na DS 1 RSASHA256 SHA-1 " + strings.Repeat("ab ", 20),
		"a.example. 300 NS ns.example.\na.example. 300 DS 1 8 1 " + strings.Repeat("AB", 20)},
	{"$GENERATE", "$GENERATE 1-3/2 h$ 60 A 192.0.2.$", "h1.example. 60 A 192.0.2.1\nh3.example. 60 A 192.0.2.3"},
	{"$GENERATE modifiers", "$GENERATE 26-26 ${-20,3}.${0,4,X} PTR ${0,3,n}", "006.001A.example. 300 PTR a.1.example."},
	{"$GENERATE with fields", `$GENERATE 7-7 m$ MX "$ mx$"`, "m7.example. 300 MX 7 mx7.example."},
	{"presigned with NSEC", "a NSEC @ A RRSIG NSEC\n RRSIG A " + signed + "\n RRSIG NSEC " + signed + "\n A 192.0.2.1",
		"a.example. 300 A 192.0.2.1\na.example. 300 RRSIG A " + signed +
			"\na.example. 300 NSEC example. A RRSIG NSEC\na.example. 300 RRSIG NSEC " + signed},
	{"presigned with NSEC3", "@ 0 NSEC3PARAM 1 0 0 -\n" + hashed + " NSEC3 1 1 0 - " + hashed + " NS SOA\n RRSIG NSEC3 " + signed,
		"example. 0 NSEC3PARAM 1 0 0 -\n" + hashed + ".example. 300 NSEC3 1 1 0 - " + hashed + " NS SOA\n" + hashed + ".example. 300 RRSIG NSEC3 " + signed},
}

const (
	signed = "13 2 300 20300201000000 20300101000000 7 example. c3ludGhldGlj"
	hashed = "0123456789ABCDEFGHIJKLMNOPQRSTUV"
)

func TestSyntax(t *testing.T) {
	for _, c := range syntax {
		t.Run(c.name, func(t *testing.T) {
			z := mustRead(t, apex+c.text)
			got := lines(t, z)
			wantLines(t, got[2:], strings.Split(c.want, "\n")...)
			wantProblems(t, z.Warnings)
			wantRoundTrip(t, z)
			if z.Records != len(got) {
				t.Errorf("%d records are counted and %d written", z.Records, len(got))
			}
		})
	}
}

func TestWithoutATTLDirective(t *testing.T) {
	const soa = "SOA ns.example. admin.example. 1 2 3 4 60"
	wantLines(t, lines(t, mustRead(t, "example. "+soa+"\n NS ns\na 5 A 192.0.2.1\nb A 192.0.2.2")),
		"example. 60 "+soa, "example. 60 NS ns.example.", "a.example. 5 A 192.0.2.1", "b.example. 60 A 192.0.2.2")
	wantLines(t, lines(t, mustRead(t, "example. 90 "+soa+"\n NS ns\na 5 A 192.0.2.1\nb A 192.0.2.2")),
		"example. 90 "+soa, "example. 90 NS ns.example.", "a.example. 5 A 192.0.2.1", "b.example. 5 A 192.0.2.2")
}

func TestTheSOANeedNotBeFirst(t *testing.T) {
	late := mustRead(t, "$TTL 300\nwww A 192.0.2.1\n@ NS ns.example.net.\nexample. SOA ns admin 1 2h 1h 2w 60")
	if late.Digest != mustRead(t, apex+"www A 192.0.2.1").Digest {
		t.Errorf("got\n%s", export(t, late))
	}
}

func TestInclude(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, dir, "parts/my hosts", "a A 192.0.2.1\n$ORIGIN deep\n$INCLUDE more")
	writeFile(t, dir, "parts/more", "b A 192.0.2.2")
	path := writeFile(t, dir, "main", apex+"$INCLUDE \"parts/my hosts\" lab\nz A 192.0.2.3")
	z, err := Read(path, Options{})
	must(t, err)
	wantLines(t, lines(t, z)[2:], "a.lab.example. 300 A 192.0.2.1", "b.deep.lab.example. 300 A 192.0.2.2", "z.example. 300 A 192.0.2.3")

	writeFile(t, dir, "parts/more", "\n$INCLUDE ../main")
	if _, err := Read(path, Options{}); err == nil || !strings.Contains(err.Error(), "more:2: ") || !strings.Contains(err.Error(), "loop") {
		t.Errorf("a loop gave %v", err)
	}
}

func TestOrigin(t *testing.T) {
	const relative = "@ 60 SOA ns admin 1 2 3 4 5\n@ NS ns\n"
	for _, c := range []struct{ file, text, typed, want string }{
		{"a.test.zone", relative, "", "a.test."},
		{"db.a.test", relative, "", "a.test."},
		{"A.Test.dns", relative, "", "a.test."},
		{"root.zone", relative, "", "."},
		{"a.test.zone", relative, "Bücher.test", "xn--bcher-kva.test."},
		{"a.test.zone", "$ORIGIN b.test.\n" + relative, "", "b.test."},
		{"a.test.zone", "c.test." + relative[1:], "", "c.test."},
		{"db.192.0.2", relative, "", ""},
		{"notes.txt", relative, "", ""},
	} {
		z, err := Read(writeFile(t, t.TempDir(), c.file, c.text), Options{Origin: c.typed})
		switch {
		case c.want == "" && (err == nil || !strings.Contains(err.Error(), "--origin")):
			t.Errorf("%s gave error %v, want a word on --origin", c.file, err)
		case c.want != "" && (err != nil || z.Origin != c.want):
			t.Errorf("%+v gave %v, %v", c, z, err)
		}
	}
}

// FuzzRead checks that no file panics, and that what is read can be exported.
func FuzzRead(f *testing.F) {
	for _, c := range syntax {
		f.Add(c.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(strings.ToUpper(text), "$INCLUDE") {
			t.Skip("it would read the machine's own files")
		}
		if z, err := readText(t, apex+text); err == nil {
			wantRoundTrip(t, z)
		}
	})
}
