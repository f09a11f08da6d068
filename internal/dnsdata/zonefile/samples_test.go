package zonefile

import (
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rdata"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/testing/recordtest"
	"github.com/loko-dns/loko/keyspace"
)

const sampleZone = "example.com."

func recordsOf(t testing.TB, z *Zone) (all []dns.RR) {
	for _, e := range z.Entries {
		records, err := rrset.Decode(e.Key, e.Value)
		must(t, err)
		all = append(all, records...)
	}
	return all
}

func TestSamplesFromAFile(t *testing.T) {
	for _, s := range recordtest.Samples() {
		text := recordtest.File(sampleZone, s)
		if !s.Good {
			got := problems(t, text)
			if len(got) != 1 || got[0].Line != strings.Count(text, "\n") || !strings.Contains(got[0].Message, " record: ") {
				t.Errorf("%v: got %q", s, got)
			}
			continue
		}
		z := mustRead(t, text)
		if !s.IsIn(sampleZone, recordsOf(t, z)) {
			t.Errorf("%v was read as\n%s", s, export(t, z))
		}
		wantProblems(t, z.Warnings)
		wantRoundTrip(t, z)
	}
}

// A command or an HTTP request may give all the fields in one argument.
func TestSamplesFromOneArgument(t *testing.T) {
	for _, s := range recordtest.Where(func(s recordtest.Sample) bool { return s.Good && !rdata.IsText(s.Type) }) {
		rr, err := ParseRecord(s.Owner(sampleZone), typeName(s.Type), 60, []string{s.Text}, sampleZone)
		if err != nil || !s.IsIn(sampleZone, []dns.RR{rr}) {
			t.Errorf("%v gave %v, %v", s, rr, err)
		} else if _, err := ParseLine(Format(rr)); err != nil {
			t.Errorf("%v: %v", s, err)
		}
	}
}

// Releases printed what miekg/dns does. That stays wherever BIND reads it rightly.
func TestSamplesArePrintedAsBefore(t *testing.T) {
	for _, s := range recordtest.Where(recordtest.IsGood) {
		rr := rrset.Unpack(dns.RR_Header{Name: ".", Rrtype: s.Type, Class: dns.ClassINET}, s.Data)
		before := strings.TrimSpace(strings.TrimPrefix(rr.String(), rr.Header().String()))
		words, _ := splitFields(before)
		known := true
		p := rdata.Parser{Foreign: func(string, string) { known = false }}
		data, err := p.Append(nil, s.Type, words)
		if now := rdata.Format(s.Type, s.Data); err == nil && known && slices.Equal(data, s.Data) && now != before && before != "" {
			t.Errorf("%v was printed %s, and is now %s", s, before, now)
		}
	}
}

func TestSpellingsThatOnlyBINDRefuses(t *testing.T) {
	text := apex + "a CERT IPIX 0 RSASHA1-NSEC3-SHA1 AAAA\nb HTTPS 1 . ohttp\nc CSYNC 1 0 NXNAME\n"
	z := mustRead(t, text)
	wantLines(t, lines(t, z)[2:], "a.example. 300 CERT IPKIX 0 NSEC3RSASHA1 AAAA",
		`b.example. 300 HTTPS 1 . key8=""`, "c.example. 300 CSYNC 1 0 TYPE128")
	fixes := []string{"write IPKIX", "write NSEC3RSASHA1", "write key8", "write TYPE128"}
	wantProblems(t, z.Warnings, fixes...)
	wantProblems(t, Check(writeFile(t, t.TempDir(), "input", text), Options{}).Faults, fixes...)
}

func TestProvidersOwnersAreMended(t *testing.T) {
	z := mustRead(t, apex+`\052.a TXT 1`+"\n"+`\052 TXT 2`+"\n"+`\052x.\052 TXT 3`+"\n"+"_s._tcp.@ TXT 4\n"+`b\.@ TXT 5`)
	wantLines(t, lines(t, z)[2:], `*.example. 300 TXT "2"`, `4x.4.example. 300 TXT "3"`,
		`_s._tcp.example. 300 TXT "4"`, `*.a.example. 300 TXT "1"`, `b\.\@.example. 300 TXT "5"`)
	wantProblems(t, z.Warnings, ":5: a first label of \\052 is taken for *", ":8: a name that ends with .@")
}

func TestFormerDigest(t *testing.T) {
	for now, formerly := range map[string]string{
		"a A 192.0.2.1":               "a A 192.0.2.1",
		"a AMTRELAY 10 1 1 192.0.2.7": "",
		"a ISDN 15":                   `a ISDN 15 ""`,
		`\052 TXT a`:                  "4 TXT a",
	} {
		path := writeFile(t, t.TempDir(), "input", apex+now)
		if formerly == "" {
			formerly = keptPrefix + `a AMTRELAY \# 2 0a81`
		}
		if got, ok := FormerDigest(path, "example."); !ok || got != mustRead(t, apex+formerly).Digest {
			t.Errorf("%s was not formerly read as %s", now, formerly)
		}
	}
}

func TestAnExportKeepsWhatAReleaseStored(t *testing.T) {
	for _, s := range recordtest.Where(func(s recordtest.Sample) bool {
		return !s.Good && s.Data != nil && rrset.Servable(s.Type, s.Data) && s.Type != dns.TypeRRSIG
	}) {
		var edits []keyspace.Edit
		for _, rr := range recordtest.Zone(sampleZone, s) {
			e, err := rrset.Encode([]dns.RR{rr})
			must(t, err)
			edits = append(edits, keyspace.Edit{Key: e.Key, Value: e.Value})
		}
		stored, err := keyspace.Tree{}.Apply(edits)
		must(t, err)
		var text strings.Builder
		must(t, Write(&text, sampleZone, stored))

		z := mustRead(t, text.String())
		if !s.IsIn(sampleZone, recordsOf(t, z)) || strings.Count(text.String(), "\n"+keptPrefix) != 1 {
			t.Errorf("%v is exported as\n%s", s, &text)
		}
		wantProblems(t, z.Warnings, "BIND would refuse this record")
		must(t, z.CheckKept(stored))
		if err := z.CheckKept(keyspace.Tree{}); err == nil || !strings.Contains(err.Error(), "already holds") {
			t.Errorf("%v comes into a new zone with error %v", s, err)
		}
		last := edits[len(edits)-1]
		if CheckAdded(last.Key, last.Value, last.Value) != nil || CheckAdded(last.Key, nil, last.Value) == nil {
			t.Errorf("%v must be able to stay, and not to come", s)
		}
	}
}

func TestTheExportOfAnOlderReleaseIsRead(t *testing.T) {
	const start = "$ORIGIN example.\nexample.\t60\tIN\tSOA\tns. admin. 1 2 3 4 5\nexample.\t60\tIN\tNS\tns.\n"
	valid := start + "a.example. 60 IN UID 5\na.example. 60 IN GID 6\na.example. 60 IN UINFO \"x\"\n"
	z := mustRead(t, valid)
	wantProblems(t, z.Warnings, `UID \# 4 00000005`, `GID \# 4 00000006`, `UINFO \# 2 0178`)
	must(t, z.CheckKept(keyspace.Tree{}))
	wantProblems(t, Check(writeFile(t, t.TempDir(), "input", valid), Options{}).Faults, "UID", "GID", "UINFO")
	wantProblems(t, problems(t, start+"a.example. 60 IN EUI48 00-00-5e-00-53\na UID 05\n"), "EUI48", "UID")

	z = mustRead(t, start+"a.example. 60 IN SSHFP 4 2 ABCD\na.example. 60 IN IPSECKEY 10 0 0 . \n")
	wantProblems(t, z.Warnings, "BIND would refuse", `IPSECKEY \# 3 0a0000`, "BIND would refuse")
	if err := z.CheckKept(keyspace.Tree{}); err == nil || !strings.Contains(err.Error(), ":4: only a zone that already") {
		t.Errorf("its faulty records come into a new zone with error %v", err)
	}
}

func TestATypedStarInOctal(t *testing.T) {
	for typed, want := range map[string]string{`\052.a`: "*.a.", `\052x.a`: "4x.a.", `a.\052`: "a.4."} {
		got, err := Name(typed)
		if warned := NameWarnings(typed) != nil; err != nil || got != want || warned != (want[0] == '*') {
			t.Errorf("%s is %s, with error %v and warning %t", typed, got, err, warned)
		}
	}
}
