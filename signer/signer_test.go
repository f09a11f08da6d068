package signer_test

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

var strict keyspace.Level

func zoneText(serial uint32, lines ...string) string {
	return fmt.Sprintf("$TTL 60\n@ SOA ns hostmaster %d 7200 3600 1209600 60\n@ NS ns\n%s\n", serial, strings.Join(lines, "\n"))
}

func record(line string) signer.Record {
	words := append(strings.Fields(line), "")
	return signer.Record{Name: words[0], Type: words[1], Data: words[min(2, len(words)-1) : len(words)-1]}
}

func want(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func lookup(t *testing.T, p *proxytest.Proxy, name string, rrtype uint16) []dns.RR {
	t.Helper()
	answer, err := p.Client.Lookup(t.Context(), name, rrtype, strict)
	want(t, err, nil)
	return answer.Records
}

func serialOf(t *testing.T, p *proxytest.Proxy) uint32 {
	t.Helper()
	return lookup(t, p, "example.com", dns.TypeSOA)[0].(*dns.SOA).Serial
}

// summary writes a diff as "-TTL DATA +TTL DATA".
func summary(d signer.Diff) string {
	var words []string
	for rr, added := range d.All() {
		sign := map[bool]string{true: "+", false: "-"}[added]
		words = append(words, fmt.Sprint(sign, rr.Header().Ttl, " ", strings.TrimPrefix(rr.String(), rr.Header().String())))
	}
	return strings.Join(words, " ")
}

func TestRecords(t *testing.T) {
	tree := proxytest.New(t)
	s := tree.Root.Signer
	last := tree.Apply("example.com", zoneText(1<<32-2, "www A 192.0.2.1"))
	for _, step := range []struct {
		line       string
		ttl        *uint32
		diff, fail string
	}{
		{line: "set WWW.example.com A 192.0.2.1"},
		{line: "set www.example.com A 192.0.2.2", diff: "-60 192.0.2.1 +60 192.0.2.2"},
		{line: "add www.example.com a 192.0.2.3", diff: "+60 192.0.2.3"},
		{line: "add www.example.com A 192.0.2.3"},
		{line: "delete www.example.com A 192.0.2.2", diff: "-60 192.0.2.2"},
		{line: "delete www.example.com A 192.0.2.2"},
		{line: "add www.example.com A 192.0.2.3", ttl: new(uint32), diff: "-60 192.0.2.3 +0 192.0.2.3"},
		{line: "add www.example.com MX 10 mail", diff: "+300 10 mail.example.com."},
		{line: "add www.example.com TXT hi", diff: `+300 "hi"`},
		{line: "set www.example.com CNAME other", fail: "CNAME beside other data"},
		{line: "set www.example.com A 192.0.2", fail: "192.0.2"},
		{line: "set www.example.com NSEC a A", fail: "signed zone file"},
		{line: "set www.example.org A 192.0.2.1", fail: "no zone"},
		{line: "delete example.com SOA", fail: "needs its SOA"},
		{line: "delete example.com NS", fail: "needs an NS"},
		{line: "delete www.example.com TXT", diff: `-300 "hi"`},
		{line: "delete www.example.com", diff: "-0 192.0.2.3 -300 10 mail.example.com."},
	} {
		verb, rest, _ := strings.Cut(step.line, " ")
		r := record(rest)
		r.TTL = step.ttl
		edit := s.Set
		switch verb {
		case "add":
			edit = s.Add
		case "delete":
			edit = s.Delete
		}
		got, err := edit(t.Context(), r)
		if step.fail != "" {
			if err == nil || !strings.Contains(err.Error(), step.fail) {
				t.Errorf("%s: got error %v, want %q", step.line, err, step.fail)
			}
			continue
		}
		want(t, err, nil)
		if step.diff != "" {
			last.Version, last.Serial = last.Version+1, max(last.Serial+1, 1) // 0 is skipped
		}
		if summary(got.Diff) != step.diff || got.Changed != (step.diff != "") || got.Version != last.Version || serialOf(t, tree.Root) != last.Serial {
			t.Fatalf("%s: got %q at version %d, serial %d; want %q at %d, %d", step.line, summary(got.Diff), got.Version, got.Serial, step.diff, last.Version, last.Serial)
		}
	}
}

func TestPlanAndApply(t *testing.T) {
	tree := proxytest.New(t)
	keyless := signer.New(nil, tree.Root.Client)
	for i, step := range []struct {
		text, diff string
		serial     uint32
		version    uint64
	}{
		{zoneText(10, "a TXT 1"), "", 10, 1},
		{zoneText(10, "a TXT 1 ; a comment"), "", 10, 1},
		{zoneText(10, "a TXT 2", "b TXT 3"), `-60 "1" +60 "2" +60 "3"`, 11, 2},
		{zoneText(10, "a TXT 2", "b TXT 3"), "", 11, 2},
		{zoneText(5, "a TXT 2"), `-60 "3"`, 12, 3},
		{zoneText(100, "a TXT 2"), "-60 ns.example.com. hostmaster.example.com. 12 7200 3600 1209600 60 +60 ns.example.com. hostmaster.example.com. 100 7200 3600 1209600 60", 100, 4},
		{zoneText(100+1<<31, "a TXT 4"), `-60 "2" +60 "4"`, 101, 5},
	} {
		plan, err := keyless.Plan(t.Context(), proxytest.ZoneFile(t, "example.com", step.text))
		want(t, err, nil)
		got := tree.Apply("example.com", step.text)
		if i == 0 {
			if added, removed := plan.Diff.Count(); added != 3 || removed != 0 || !plan.Created || !got.Created {
				t.Errorf("a new zone: +%d -%d, created %t and %t", added, removed, plan.Created, got.Created)
			}
		} else if summary(plan.Diff) != step.diff || summary(got.Diff) != step.diff || plan.Changed != (step.diff != "") {
			t.Errorf("step %d: planned %q and applied %q, want %q", i, summary(plan.Diff), summary(got.Diff), step.diff)
		}
		if serial := serialOf(t, tree.Root); serial != step.serial || plan.Serial != serial || got.Version != step.version {
			t.Errorf("step %d: serial %d (planned %d) at version %d, want %d at %d", i, serial, plan.Serial, got.Version, step.serial, step.version)
		}
	}
}

func TestApplyAsksForApproval(t *testing.T) {
	tree := proxytest.New(t)
	s, ctx := tree.Root.Signer, t.Context()
	first, err := s.Apply(ctx, signer.ApplyOptions{}, proxytest.ZoneFile(t, "example.com", zoneText(1, "a TXT old")))
	want(t, err, nil)

	refusal := errors.New("no")
	_, err = s.Apply(ctx, signer.ApplyOptions{Approve: func(_ *signer.ZoneFile, plan signer.Result) error {
		if added, removed := plan.Diff.Count(); added != 0 || removed != 1 || plan.Version != first[0].Version {
			t.Errorf("the plan adds %d and removes %d at version %d", added, removed, plan.Version)
		}
		return refusal
	}}, proxytest.ZoneFile(t, "example.com", zoneText(1)))
	want(t, err, refusal)
	if len(lookup(t, tree.Root, "a.example.com", dns.TypeTXT)) != 1 {
		t.Error("a refused file was applied")
	}
}

func TestApplyKeepsLaterEdits(t *testing.T) {
	tree := proxytest.New(t)
	s, ctx := tree.Root.Signer, t.Context()
	file := proxytest.ZoneFile(t, "example.com", zoneText(1))
	serve := signer.ApplyOptions{SkipUnchanged: true}
	_, err := s.Apply(ctx, serve, file)
	want(t, err, nil)
	plan, err := s.Plan(ctx, file)
	want(t, err, nil)
	_, err = s.Set(ctx, record("www.example.com A 192.0.2.1"))
	want(t, err, nil)

	_, err = s.Apply(ctx, signer.ApplyOptions{Plans: []signer.Result{plan}}, file)
	want(t, err, signer.ErrStalePlan)
	results, err := s.Apply(ctx, serve, file)
	if want(t, err, nil); !results[0].Skipped || len(lookup(t, tree.Root, "www.example.com", dns.TypeA)) != 1 {
		t.Error("an unchanged file undid a later edit")
	}
	_, err = s.Apply(ctx, serve, proxytest.ZoneFile(t, "example.com", zoneText(1, "a TXT new")))
	if want(t, err, nil); len(lookup(t, tree.Root, "www.example.com", dns.TypeA)) != 0 {
		t.Error("a changed file was not applied")
	}
}

func manyZones(t testing.TB, n int) []*signer.ZoneFile {
	files := make([]*signer.ZoneFile, n)
	for i := range files {
		files[i] = proxytest.ZoneFile(t, fmt.Sprintf("z%d.example", i), zoneText(1, "www A 192.0.2.1"))
	}
	return files
}

func TestManyZones(t *testing.T) {
	root := proxytest.New(t).Root
	files := manyZones(t, 300)
	if _, err := root.Signer.Apply(t.Context(), signer.ApplyOptions{}, files[0], files[0]); err == nil {
		t.Error("one zone was applied from two files")
	}
	_, err := root.Signer.Apply(t.Context(), signer.ApplyOptions{}, files...)
	want(t, err, nil)
	directory, err := root.Client.Directory(t.Context(), strict, keyspace.ZonesSpan())
	want(t, err, nil)
	zones, err := directory.Zones()
	if want(t, err, nil); len(zones) != len(files) || directory.Version() != 3 {
		t.Errorf("%d zones at directory version %d, want all after one admitting and one binding change", len(zones), directory.Version())
	}
}

func TestConcurrentWriters(t *testing.T) {
	tree := proxytest.New(t)
	tree.Apply("example.com", zoneText(1))
	tree.Join(tree.Join(tree.Root))
	const writers = 24
	var group errgroup.Group
	for i := range writers {
		s := signer.New(tree.Keys, tree.Proxies[i%len(tree.Proxies)].NewClient())
		group.Go(func() error {
			_, err := s.Add(t.Context(), record(fmt.Sprint("www.example.com A 192.0.2.", i)))
			return err
		})
	}
	want(t, group.Wait(), nil)
	if n, serial := len(lookup(t, tree.Root, "www.example.com", dns.TypeA)), serialOf(t, tree.Root); n != writers || serial != 1+writers {
		t.Errorf("%d writers left %d records and serial %d", writers, n, serial)
	}
}

func TestPresignedZone(t *testing.T) {
	const signature = "@ RRSIG SOA 13 2 60 20400101000000 20200101000000 1 example.com. AAAA"
	tree := proxytest.New(t)
	s := tree.Root.Signer
	tree.Apply("example.com", zoneText(7, signature))
	_, err := s.Set(t.Context(), record("www.example.com A 192.0.2.1"))
	want(t, err, signer.ErrPresigned)
	_, err = s.Apply(t.Context(), signer.ApplyOptions{}, proxytest.ZoneFile(t, "example.com", zoneText(7, signature, "a TXT 1")))
	want(t, err, signer.ErrPresigned)
	_, err = s.Put(t.Context(), "example.com", "note", keyspace.Plain{Data: []byte("not DNS")})
	want(t, err, nil)
	if got := tree.Apply("example.com", zoneText(8, signature, "a TXT 1")); got.Serial != 8 || got.Version != 3 {
		t.Errorf("a file signed again gave serial %d at version %d", got.Serial, got.Version)
	}
	_, err = s.Apply(t.Context(), signer.ApplyOptions{}, proxytest.ZoneFile(t, "example.com", zoneText(9)))
	want(t, err, signer.ErrPresigned)
	_, err = s.StopSigning(t.Context(), "example.com")
	want(t, err, nil)
	tree.Apply("example.com", zoneText(9))
}

func TestPlainEntriesAndPolicy(t *testing.T) {
	tree := proxytest.New(t)
	s, c, ctx := tree.Root.Signer, tree.Root.Client, t.Context()
	zone := tree.Apply("example.com", zoneText(1))
	routes, err := s.Put(ctx, "routes", "www/best", keyspace.Plain{Data: []byte("fra")})
	want(t, err, nil)
	_, err = s.Put(ctx, "example.com", "cdn", keyspace.Plain{Link: &keyspace.Link{Keyspace: routes.Keyspace}})
	want(t, err, nil)
	tree.Apply("example.com", zoneText(2))
	value, err := c.Get(ctx, zone.Keyspace, "cdn/www/best", strict)
	if want(t, err, nil); string(value.Data) != "fra" {
		t.Errorf("through the link, got %q", value.Data)
	}

	policy, result, err := s.SetPolicy(ctx, "routes", func(p *keyspace.Policy) error { return p.Set("level", "cluster") })
	if want(t, err, nil); !result.Changed || policy.Replicas != keyspace.ReplicasDemand || policy.Level.Kind != keyspace.Cluster {
		t.Errorf("policy is %v, changed %t", policy, result.Changed)
	}
	_, result, err = s.SetPolicy(ctx, "example.com", func(p *keyspace.Policy) error { return p.Set("level", "fresh") })
	if want(t, err, nil); result.Changed {
		t.Error("setting the default made a change")
	}

	_, err = s.Remove(ctx, routes.Keyspace.String(), "www/best")
	want(t, err, nil)
	id, err := c.FindKeyspace(ctx, "routes", strict)
	want(t, err, nil)
	if entries, err := c.List(ctx, id, "", strict); err != nil || len(entries) != 0 {
		t.Errorf("after removal: %v, %v", entries, err)
	}
	_, err = s.Remove(ctx, "absent", "k")
	want(t, err, loko.ErrNoKeyspace)
}

func TestRemoveZone(t *testing.T) {
	tree := proxytest.New(t)
	s, ctx := tree.Root.Signer, t.Context()
	zone := tree.Apply("example.com", zoneText(1))
	_, err := s.RemoveZone(ctx, "Example.com")
	want(t, err, nil)
	state, err := tree.Root.Client.Read(ctx, zone.Keyspace, strict, keyspace.Span{})
	if want(t, err, nil); state.Tree().Len() != 1 {
		t.Errorf("%d entries remain, want the author alone", state.Tree().Len())
	}
	_, err = s.RemoveZone(ctx, "example.com")
	want(t, err, loko.ErrNoZone)
	if again := tree.Apply("example.com", zoneText(1)); !again.Created || again.Version != 3 {
		t.Errorf("the zone came back at version %d, created %t", again.Version, again.Created)
	}
}

func TestAnotherOwner(t *testing.T) {
	tree := proxytest.New(t)
	operator, ctx := tree.Root.Signer, t.Context()
	keys, err := signer.EnsureKeys(t.TempDir())
	want(t, err, nil)
	owner := signer.New(keys, tree.Root.NewClient())
	file := proxytest.ZoneFile(t, "example.com", zoneText(1))
	id, err := owner.KeyspaceID(ctx, "example.com")
	want(t, err, nil)
	for _, hasContents := range []bool{false, true} {
		_, err = owner.Apply(ctx, signer.ApplyOptions{}, file)
		if want(t, err, signer.ErrNotOperator); !strings.Contains(err.Error(), id.String()) {
			t.Errorf("%q does not say what to admit", err)
		}
		if served, err := operator.Admit(ctx, "example.com", id); err != nil || served != hasContents {
			t.Fatalf("with contents %t: served %t, %v", hasContents, served, err)
		}
	}
	r := record("www.example.com A 192.0.2.1")
	_, err = owner.Set(ctx, r)
	want(t, err, nil)
	_, err = operator.Set(ctx, r)
	want(t, err, signer.ErrNotOwner)
	_, err = operator.Apply(ctx, signer.ApplyOptions{}, file)
	want(t, err, signer.ErrNotOwner)
	_, err = signer.New(nil, tree.Root.Client).Set(ctx, r)
	want(t, err, signer.ErrNoKey)
	_, err = owner.Invite(ctx, 1e9)
	want(t, err, signer.ErrNotOperator)

	_, err = operator.RemoveZone(ctx, "example.com")
	want(t, err, nil)
	_, err = owner.Put(ctx, id.String(), "k", keyspace.Plain{})
	want(t, err, loko.ErrNoKeyspace)
}

func TestKeys(t *testing.T) {
	dir := t.TempDir()
	_, err := signer.OpenKeys(dir)
	want(t, err, signer.ErrNoKey)
	keys, err := signer.EnsureKeys(dir)
	want(t, err, nil)
	if info, err := os.Stat(keys.Path()); err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the seed's file: %v, %v", info, err)
	}
	var trees []keyspace.ID
	for range 2 {
		directory, _, err := keys.Found()
		want(t, err, nil)
		trees = append(trees, directory.Head().Keyspace)
	}
	if len(slices.Compact(trees)) != 2 {
		t.Error("one seed founded the same tree twice")
	}
	want(t, os.WriteFile(keys.Path(), []byte("damaged"), 0o600), nil)
	if _, err := signer.EnsureKeys(dir); err == nil {
		t.Error("a damaged seed was accepted or replaced")
	}
}

func BenchmarkApply5000Zones(b *testing.B) {
	benchmarkApply(b, manyZones(b, 5000)...)
}

func generated(names int) []string {
	lines := make([]string, names)
	for i := range lines {
		lines[i] = fmt.Sprintf("h%d A 192.0.2.1", i)
	}
	return lines
}

func BenchmarkApplyMillionNames(b *testing.B) {
	benchmarkApply(b, proxytest.ZoneFile(b, "example.com", zoneText(1, generated(1e6)...)))
}

func benchmarkApply(b *testing.B, files ...*signer.ZoneFile) {
	for b.Loop() {
		if _, err := proxytest.New(b).Root.Signer.Apply(b.Context(), signer.ApplyOptions{}, files...); err != nil {
			b.Fatal(err)
		}
	}
}
