package zonefile

import (
	"strings"
	"testing"
)

const (
	soaOnly  = "$ORIGIN example.\n$TTL 300\n@ SOA ns admin 1 2h 1h 2w 60\n" // lines 1 to 3
	someKey  = "@ DNSKEY 257 3 8 AwEAAQID\n"
	someDS   = " 1 0000000000000000000000000000000000000000\n"
	someHash = "00000000000000000000000000000000"
)

// structures are zones named example., each with its faults. An external test shows that
// named-checkzone refuses just those that have some.
var structures = []struct {
	name, text string
	faults     []string
	// unreadable says that Read refuses it too.
	unreadable bool
}{
	{name: "sound", text: apex},
	{name: "no SOA", text: "$TTL 1h\n@ NS ns.example.net.\n", faults: []string{"input: the zone has no SOA record: add"}},
	{name: "no NS", text: soaOnly, faults: []string{"input: the zone has no NS record: add"}},
	{name: "server with A", text: soaOnly + "@ NS NS\nnS A 192.0.2.1\n"},
	{name: "server with AAAA", text: soaOnly + "@ NS ns\nns AAAA ::1\n"},
	{name: "server at the apex", text: soaOnly + "@ NS @\n@ A 192.0.2.1\n"},
	{name: "server under a wildcard", text: soaOnly + "@ NS a.b.c\n* A 192.0.2.1\n"},
	{name: "server in a delegation", text: soaOnly + "@ NS ns.d\nd NS ns.example.net.\n"},
	{name: "server at a DNAME", text: soaOnly + "@ NS d\nd DNAME example.net.\nd A 192.0.2.1\n"},
	{name: "server missing", text: soaOnly + "@ NS ns\n", faults: []string{":4: name server ns.example. has no address"}},
	{name: "server with TXT", text: soaOnly + "@ NS ns\nns TXT x\n", faults: []string{":4: name server ns.example. has no"}},
	{name: "server is an address", text: soaOnly + "@ NS 192.0.2.1\n", faults: []string{"192.0.2.1.example. has no"}},
	{name: "server is empty", text: soaOnly + "@ NS ns\nx.ns A 192.0.2.1\n* A 192.0.2.1\n", faults: []string{"has no"}},
	{name: "wildcard blocked", text: soaOnly + "@ NS a.b\n* A 192.0.2.1\nc.b A 192.0.2.1\n", faults: []string{"has no"}},
	{name: "wildcard blocked by NSEC", text: soaOnly + "@ NS a.b\n* A 192.0.2.1\nb NSEC c A\n", faults: []string{"has no"}},
	{name: "server is a CNAME", text: soaOnly + "@ NS ns\nns CNAME example.net.\n", faults: []string{"CNAME (see line 5)"}},
	{name: "server is a wildcard CNAME", text: soaOnly + "@ NS ns\n* CNAME example.net.\n", faults: []string{"is a CNAME"}},
	{name: "server below a DNAME", text: soaOnly + "@ NS ns\nns A 192.0.2.1\n@ DNAME example.net.\n", faults: []string{"DNAME on line 6"}},
	{name: "delegation without glue", text: apex + "d NS ns.d\ne NS nowhere\n"},
	{name: "MX to a CNAME", text: apex + "@ MX 1 m\nm CNAME example.net.\n"},
	{name: "underscore", text: apex + "a_b A 192.0.2.1\n"},
	{name: "outside the zone", text: apex + "*.example.net. NS ns\n"},
	{name: "wildcard DNAME", text: apex + "* DNAME example.net.\n"},
	{name: "wildcard NS", text: apex + "* NS ns.example.net.\n", faults: []string{":5: *.example. is a wildcard"}, unreadable: true},
	{name: "generated wildcard NS", text: apex + "$GENERATE 1-1 *.x$ NS ns.example.net.\n", faults: []string{":5: $GENERATE at 1: *.x1."}, unreadable: true},
	{name: "MD", text: apex + "x MD ns\n", faults: []string{":5: MD record: the type is obsolete"}, unreadable: true},
	{name: "NSEC3", text: apex + someHash + " NSEC3 1 0 0 - " + someHash + " A\n@ NSEC3PARAM 1 0 0 -\n@ NSEC3PARAM 2 0 0 -\n"},
	{name: "NSEC3 at a plain name", text: apex + "abc NSEC3 1 0 0 - " + someHash + " A\n", faults: []string{":5: abc.example. is not a hashed"}, unreadable: true},
	{name: "NSEC3 hash", text: apex + "@ NSEC3PARAM 2 0 0 -\n", faults: []string{":5: NSEC3 has no hash"}},
	{name: "CDS", text: apex + someKey + "@ CDS 1 8" + someDS + "@ CDNSKEY 257 3 8 AwEAAQIE\n"},
	{name: "deletions", text: apex + "@ CDS 0 0 0 00\n@ CDNSKEY 0 3 0 AA==\n"},
	{name: "CDS without its key", text: apex + someKey + "@ CDS 1 13" + someDS, faults: []string{":6: the CDS is for algorithm 13"}},
	{name: "CDNSKEY without a key", text: apex + "@ CDNSKEY 257 3 8 AQID\n", faults: []string{":5: the CDNSKEY is for"}},
	{name: "CDS beside a deletion", text: apex + someKey + "@ CDS 0 0 0 00\n@ CDS 1 8" + someDS, faults: []string{":7: another CDS"}},
	{name: "TTL from the SOA", text: "@ SOA ns admin 1 2h 1h 2w 60\n@ NS ns.example.net.\n"},
	{name: "no TTL", text: "@ NS ns.example.net.\n@ SOA ns admin 1 2h 1h 2w 60\n", faults: []string{":1: the record has no TTL"}},
	{name: "no first owner", text: " 1h SOA ns admin 1 2h 1h 2w 60\n NS ns.example.net.\n", faults: []string{":1: the first record"}},
	{name: "SOA without its dot", text: strings.Replace(apex, "@", "example", 1), faults: []string{`:3: the SOA's name "example" has no final dot: add`}},
	{name: "origin without its dot", text: strings.Replace(apex, "example.", "example", 1), faults: []string{":1: $ORIGIN"}},
	{name: "false root", text: strings.Replace(apex, "example.", ".", 1), faults: []string{":1: $ORIGIN . puts"}},
	{name: "quoted origin", text: apex + "$ORIGIN \"x.example.\"\n", faults: []string{":5: BIND does not read a quoted"}},
	{name: "indented directive", text: apex + " $TTL 5\n", faults: []string{":5: BIND reads \"$TTL\" only"}},
	{name: "ageing stamp", text: apex + "x [AGE:1] 60 A 192.0.2.1\n", faults: []string{":5: only Windows"}},
	{name: "WINS", text: apex + "@ WINS L2 C900 192.0.2.1\n", faults: []string{":5: WINS"}},
	{name: "full string", text: apex + "x TXT " + strings.Repeat("a", 255) + "\n"},
	{name: "long string", text: apex + "x TXT " + strings.Repeat("a", 256) + "\n", faults: []string{":5: a string of more"}},
	{name: "class twice", text: apex + "x IN 3 IN A 192.0.2.1\n", faults: []string{":5: the class is given twice"}},
	{name: "non-breaking space", text: apex + "x\u00a0A 192.0.2.1\n", faults: []string{":5: the line has a non-breaking"}},
	{name: "form feed", text: apex + "\f\n", faults: []string{":5: BIND does not take a form feed"}},
	{name: "bit string", text: apex + `\[x1] A 192.0.2.1` + "\n", faults: []string{":5: BIND takes a label"}},
	{name: "generated data in quotes", text: apex + "$GENERATE 1-3 x$ MX \"1 m$\"\n"},
	{name: "generated data in words", text: apex + "$GENERATE 1-3 x$ MX 1 m$\n", faults: []string{":5: BIND reads only one word"}},
	{
		name: "faults of every kind", unreadable: true,
		text:   "$TTL 1h\n@ NS ns\nx A 192.0.2\nc CNAME x\nc TXT x\n* NS x\n",
		faults: []string{"input: the zone has no SOA", ":2: name server", ":3: A record", ":4: c.example. has a CNAME", ":6: *."},
	},
	{name: "a bad address is not a missing one", text: soaOnly + "@ NS ns\nns A 192.0.2\n", faults: []string{":5: A record"}, unreadable: true},
	{name: "a bad SOA is not a missing one", text: "@ 1h SOA ns admin 1\n@ 1h NS ns.example.net.\n", faults: []string{":1: SOA record"}, unreadable: true},
	{name: "a lost include", text: "$INCLUDE apex\nx 1h TXT x\n", faults: []string{":1: the included file"}, unreadable: true},
	{name: "empty", faults: []string{"input: it is empty"}, unreadable: true},
}

func TestCheckFindsWhatReadOnlyWarnsOf(t *testing.T) {
	for _, c := range structures {
		t.Run(c.name, func(t *testing.T) {
			path, o := writeFile(t, t.TempDir(), "input", c.text), Options{Origin: "example."}
			wantProblems(t, Check(path, o).Faults, c.faults...)
			z, err := Read(path, o)
			if (err != nil) != c.unreadable {
				t.Fatalf("Read returns the error %v", err)
			}
			if err == nil && len(z.Warnings) < len(c.faults) {
				t.Errorf("Read warns only of %q", z.Warnings)
			}
		})
	}
}

func TestAFaultIsFoundBehindManyWarnings(t *testing.T) {
	text := soaOnly + strings.Repeat("x.example.net. A 192.0.2.1\n", 2*maxProblems) + "@ NS ns\n"
	wantProblems(t, Check(writeFile(t, t.TempDir(), "input", text), Options{}).Faults, "has no address")
}
