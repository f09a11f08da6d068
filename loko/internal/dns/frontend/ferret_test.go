//go:build external

package frontend

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/question"
)

// A ferretCase is a zone, a query and the response that BIND, NSD, Knot and
// PowerDNS agree on, from the Ferret project (Kakarla et al., NSDI 2022).
type ferretCase struct {
	ID                         int
	Zone, Name, Type, Expected string
}

var sectionHeading = regexp.MustCompile(`\n;[A-Z]+`)

func (c ferretCase) passes(t *testing.T, got *dns.Msg) bool {
	parts := sectionHeading.Split(c.Expected, -1)
	header := strings.Fields(parts[0])
	section := func(i int) []string { return texts(zonetest.Parse(t, ".", parts[2+i]+"\n")) }
	if !slices.Contains(header, dns.RcodeToString[got.Rcode]) || slices.Contains(header, "AA") != got.Authoritative ||
		!slices.Equal(texts(got.Answer), section(0)) {
		return false
	}
	return len(got.Answer) > 0 ||
		slices.Equal(texts(got.Ns), section(1)) && (got.Authoritative || subset(section(2), texts(got.Extra)))
}

func TestFerretCorpus(t *testing.T) {
	lines := slices.Collect(strings.Lines(readCorpus(t, "ferret/cases.jsonl")))
	f := newFixture(t)
	conn := dial(t, "udp", f.addr)
	path, failed := filepath.Join(t.TempDir(), "zone"), 0
	for _, line := range lines {
		var c ferretCase
		if err := json.Unmarshal([]byte(line), &c); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(c.Zone), 0o600); err != nil {
			t.Fatal(err)
		}
		origin, state := f.readFile(path)
		query := new(dns.Msg).SetQuestion(c.Name, dns.StringToType[c.Type])
		f.Bind(origin, state.ID())
		cold := f.askByExcerpt(conn, query, state)
		f.serveState(origin, state)
		got := ask(t, conn, query)
		if cold.String() != got.String() {
			t.Errorf("case %d:\n%s\nan excerpt gives %v\nand the copy %v", c.ID, c.Zone, cold, got)
		}
		if !c.passes(t, got) {
			failed++
			t.Logf("case %d:\n%s\nwant %s\ngot %v", c.ID, c.Zone, c.Expected, got)
		}
		f.Unbind(origin)
	}
	t.Logf("%d of %d cases pass", len(lines)-failed, len(lines))
	if len(lines) == 0 || failed*1000 > len(lines) {
		t.Error("fewer than 99.9% pass")
	}
}

// askByExcerpt asks of a zone that is not held, and answers the read as a parent with the whole would.
func (f *fixture) askByExcerpt(conn *dns.Conn, query *dns.Msg, whole *keyspace.State) *dns.Msg {
	send(f.t, conn, query)
	read := f.nextRead()
	proof := fuzztest.Must(question.Prove(whole, string(read.question)))
	read.done(keyspace.CheckState(whole.ID(), proof))
	return receive(f.t, conn)
}

// readFile reads a zone file as loko serve does.
func (f *fixture) readFile(path string) (origin string, _ *keyspace.State) {
	zone, err := zonefile.Read(path, zonefile.Options{})
	if err != nil {
		f.t.Fatal(err)
	}
	edits := []keyspace.Edit{keyspace.DefaultPolicy().Edit()}
	for _, e := range zone.Entries {
		edits = append(edits, keyspace.Edit{Key: e.Key, Value: e.Value})
	}
	return zone.Origin, sign(f.t, edits)
}

func corpusPath(t *testing.T, path string) string {
	dir := os.Getenv("LOKO_CORPUS")
	if dir == "" {
		t.Skip("LOKO_CORPUS is not set")
	}
	return filepath.Join(dir, path)
}

func readCorpus(t *testing.T, path string) string {
	data, err := os.ReadFile(corpusPath(t, path))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func subset(part, whole []string) bool {
	return !slices.ContainsFunc(part, func(s string) bool { return !slices.Contains(whole, s) })
}
