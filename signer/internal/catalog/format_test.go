package catalog

import (
	"maps"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
)

const origin = "catalog.invalid."

func treeOf(t *testing.T, lines string) keyspace.Tree {
	return zonetest.Tree(t, zonetest.Parse(t, origin, "$TTL 0\n"+strings.ReplaceAll(lines, "; ", "\n")+"\n"))
}

func TestParseTakesMembersAndIgnoresTheRest(t *testing.T) {
	got, err := Parse(origin, treeOf(t, `version TXT "2"; a.zones PTR A.example.; b.zones PTR b.example.; `+
		`coo.b.zones PTR next.invalid.; group.a.zones TXT x; group.a.zones TXT y; c.zones TXT no; coo.a.zones TXT no; `+
		`zones PTR no.example.; x.ext.a.zones PTR no.example.; coo.d.zones PTR next.invalid.; x.ext PTR no.example.`))
	want := Listing{"a.example.": {Label: "a"}, "b.example.": {"b", "next.invalid."}}
	if err != nil || !maps.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestParseRefusesBrokenCatalogs(t *testing.T) {
	for lines, want := range map[string]string{
		`a.zones PTR a.`:                                        "has 0 TXT",
		`version TXT "2"; version TXT "1"`:                      "has 2 TXT",
		`version TXT "1"`:                                       "only version",
		`version TXT "2" "2"`:                                   "only version",
		`version TXT "2"; a.zones PTR a.; a.zones PTR b.`:       "one PTR",
		`version TXT "2"; a.zones PTR a.; b.zones PTR A.`:       "under both",
		`version TXT 2; coo.a.zones PTR a.; coo.a.zones PTR b.`: "one PTR",
	} {
		if _, err := Parse(origin, treeOf(t, lines)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: want %q, got %v", lines, want, err)
		}
	}
}

func TestChangesKeepOnlyTheWantedMembersProperties(t *testing.T) {
	kept, gone := labelOf("kept."), labelOf("gone.")
	tree := treeOf(t, "version TXT 1; "+kept+".zones PTR kept.; group."+kept+".zones TXT g; "+
		gone+".zones PTR gone.; group."+gone+".zones TXT g; x.ext TXT x")
	wanted := map[string]bool{"kept.": true, "new.": true}
	tree = fuzztest.Must(tree.Apply(fuzztest.Must(changes(origin, tree, wanted))))
	want := treeOf(t, "version TXT 2; "+kept+".zones PTR kept.; group."+kept+".zones TXT g; "+
		labelOf("new.")+".zones PTR new.; x.ext TXT x")
	if tree.Root() != want.Root() || len(fuzztest.Must(changes(origin, tree, wanted))) > 0 {
		t.Errorf("the catalog lists %v", fuzztest.Must(Parse(origin, tree)))
	}
	// Secondaries would drop every zone if a release changed this.
	if got := labelOf("example.com."); got != "3ebef312509f797c5bb0" {
		t.Errorf("the label is %s", got)
	}
}

// FuzzParse checks that whatever a catalog holds, repairing it gives one that lists just the wanted zone.
func FuzzParse(f *testing.F) {
	f.Add("a.zones", dns.TypePTR, []byte("\x01a\x00"))
	f.Add("coo.a.zones", dns.TypePTR, []byte("\x01a\x00"))
	f.Add("version", dns.TypeTXT, []byte("\x012"))
	f.Fuzz(func(t *testing.T, label string, rrtype uint16, rdata []byte) {
		entry, err := rrset.Encode([]dns.RR{rrset.Unpack(header(below(label, origin), rrtype), rdata)})
		if err != nil || strings.Contains(strings.ToLower(label), labelOf("b.")) {
			return
		}
		tree := fuzztest.Must(treeOf(t, "version TXT 2").Apply([]keyspace.Edit{{Key: entry.Key, Value: entry.Value}}))
		if listing, _ := Parse(origin, tree); len(listing) > 1 {
			t.Fatalf("one record lists %v", listing)
		}
		tree = fuzztest.Must(tree.Apply(fuzztest.Must(changes(origin, tree, map[string]bool{"b.": true}))))
		if listing, err := Parse(origin, tree); err != nil || !maps.Equal(listing, Listing{"b.": {Label: labelOf("b.")}}) {
			t.Fatal(listing, err)
		}
	})
}
