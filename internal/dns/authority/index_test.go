package authority

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
)

func randomName(rng *rand.Rand) string {
	labels := make([]string, 1+rng.IntN(3))
	for i := range labels {
		labels[i] = []string{"a", "b", "c", "*", `\000`}[rng.IntN(5)]
	}
	return strings.Join(labels, ".")
}

func randomRecord(rng *rand.Rand) string {
	data := []string{"A 192.0.2.1", "A 192.0.2.2", "MX 1 %", "CNAME %", "DNAME %", "NS %"}[rng.IntN(6)]
	return randomName(rng) + " " + strings.Replace(data, "%", randomName(rng), 1)
}

func apply(t testing.TB, tree keyspace.Tree, edits ...keyspace.Edit) keyspace.Tree {
	t.Helper()
	tree, err := tree.Apply(edits)
	if err != nil {
		t.Fatal(err)
	}
	return tree
}

func mustUpdate(t testing.TB, z *Zone, tree keyspace.Tree) *Zone {
	t.Helper()
	z, err := z.Update(tree)
	if err != nil {
		t.Fatal(err)
	}
	return z
}

func TestUpdateAnswersAsBuildDoes(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	lines := make([]string, 12)
	updated := mustBuild(t, keyspace.Tree{})
	built := updated
	var a, b server
	for round := range 400 {
		lines[rng.IntN(len(lines))] = randomRecord(rng)
		records := zonetest.Parse(t, zonetest.Origin, "@ SOA ns admin 1 1 1 1 1\n"+strings.Join(lines, "\n"))
		denial := []zonetest.Denial{zonetest.NSEC, zonetest.NSEC3, zonetest.OptOut}[round/25%3]
		edits := zonetest.Edits(t, zonetest.Sign(zonetest.Origin, records, denial))
		if damaged := &edits[rng.IntN(len(edits))]; round%3 == 0 {
			damaged.Value[rng.IntN(len(damaged.Value))] = byte(rng.Uint32())
		}
		tree := apply(t, keyspace.Tree{}, edits...)
		previous := [2]*Zone{updated, built}
		updated, built = mustUpdate(t, updated, tree), mustBuild(t, tree)
		if updated.names.size != built.names.size {
			t.Fatalf("round %d: %d names after Update, %d after Build", round, updated.names.size, built.names.size)
		}
		for range 40 {
			query := randomName(rng) + []string{" A do", " MX do", " DS do", " ANY"}[rng.IntN(4)]
			packet := packQuery(t, query)
			for _, pair := range [][2]*Zone{{updated, built}, previous} {
				if !bytes.Equal(a.respond(pair[0], packet), b.respond(pair[1], packet)) {
					t.Fatalf("round %d, %s: Update gives\n%v\nBuild gives\n%v", round, query, ask(t, pair[0], query), ask(t, pair[1], query))
				}
			}
		}
	}
}

func TestBadEntriesAreSkipped(t *testing.T) {
	z := example(t, "", "")
	key, _ := rrset.Key("bad.parent.example.", dns.TypeA)
	edits := append(zonetest.Edits(t, zonetest.Parse(t, ".", "www.example.net. A 192.0.2.1")),
		keyspace.Edit{Key: key, Value: []byte("junk")},
		keyspace.Edit{Key: []byte("dexample\x00junk"), Value: []byte("junk")})
	tree := apply(t, z.tree, edits...)
	for _, got := range []*Zone{mustBuild(t, tree), mustUpdate(t, z, tree)} {
		if got.names.size != z.names.size {
			t.Errorf("%d names, want %d", got.names.size, z.names.size)
		}
	}
}

func hostEdit(i int) keyspace.Edit {
	e, _ := rrset.Encode([]dns.RR{&dns.A{
		Hdr: dns.RR_Header{Name: fmt.Sprintf("host%d.example.", i), Rrtype: dns.TypeA, Class: dns.ClassINET},
		A:   []byte{10, byte(i >> 16), byte(i >> 8), byte(i)},
	}})
	return keyspace.Edit{Key: e.Key, Value: e.Value}
}

// hosts returns the example zone's tree with n more names.
func hosts(t testing.TB, n int) keyspace.Tree {
	edits := make([]keyspace.Edit, n)
	for i := range edits {
		edits[i] = hostEdit(i)
	}
	return apply(t, example(t, "", "").tree, edits...)
}

func TestUpdateCopiesOnePage(t *testing.T) {
	z := mustBuild(t, hosts(t, 20_000))
	next := mustUpdate(t, z, apply(t, z.tree, hostEdit(20_000)))
	old, copied := slices.Concat(z.names.shelves...), 0
	for i, p := range slices.Concat(next.names.shelves...) {
		if &p.data[0] != &old[i].data[0] {
			copied++
		}
	}
	if copied != 1 {
		t.Errorf("%d of %d pages were copied", copied, len(old))
	}
	check(t, z, []lookupCase{{"old version", "host20000 A", "NXDOMAIN aa | | @/SOA |"}})
	check(t, next, []lookupCase{{"new version", "host20000 A", "NOERROR aa | host20000/A | |"}})
}

func TestTableGrowsByUpdates(t *testing.T) {
	z := example(t, "", "")
	const n = 1000
	for i := range n {
		z = mustUpdate(t, z, apply(t, z.tree, hostEdit(i)))
	}
	if z.names.mask == 0 {
		t.Error("the table still has one page")
	}
	for i := range n {
		if m := ask(t, z, fmt.Sprintf("host%d A", i)); len(m.Answer) != 1 || m.Answer[0].(*dns.A).A[3] != byte(i) {
			t.Fatalf("host%d: %v", i, m)
		}
	}
}

func TestChainFindsPredecessors(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	randomKey := func() string { return strings.Repeat("\x00", rng.IntN(3)*3) + fmt.Sprint(rng.IntN(2000)) }
	var c chain
	model := make(map[string]string)
	for round := range 60 {
		batch := make(map[string][]byte)
		for range rng.IntN(400) {
			batch[randomKey()] = fmt.Append(nil, rng.Int())
		}
		if keys := slices.Sorted(maps.Keys(model)); round%10 == 9 {
			for _, key := range keys[rng.IntN(len(keys)/4):] {
				batch[key] = nil
			}
		}
		var edits []chainEdit
		for _, key := range slices.Sorted(maps.Keys(batch)) {
			edits = append(edits, chainEdit{[]byte(key), batch[key]})
			if model[key] = string(batch[key]); batch[key] == nil {
				delete(model, key)
			}
		}
		c = c.with(edits)
		keys := slices.Sorted(maps.Keys(model))
		for range 300 {
			key := randomKey()
			i, want := slices.BinarySearch(keys, key)
			if !want {
				i = (i + len(keys) - 1) % len(keys)
			}
			if value, exact := c.floor([]byte(key)); exact != want || string(value) != model[keys[i]] {
				t.Fatalf("round %d: floor(%q) = %s, %t; want %s, %t", round, key, value, exact, model[keys[i]], want)
			}
		}
	}
}

func liveHeap() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

func BenchmarkBuild(b *testing.B) {
	const n = 1_000_000
	tree := hosts(b, n)
	before := liveHeap()
	var z *Zone
	for b.Loop() {
		z = mustBuild(b, tree)
	}
	b.ReportMetric((liveHeap()-before)/n, "B/name")
	runtime.KeepAlive(z)
}

func BenchmarkUpdate(b *testing.B) {
	const n = 1_000_000
	z := mustBuild(b, hosts(b, n))
	tree := apply(b, z.tree, hostEdit(n))
	for b.Loop() {
		mustUpdate(b, z, tree)
	}
}

func BenchmarkAnswer(b *testing.B) {
	for _, c := range []struct {
		names  int
		denial zonetest.Denial
	}{{1_000_000, ""}, {100_000, zonetest.NSEC}, {100_000, zonetest.NSEC3}} {
		b.Run(fmt.Sprint(c.names, c.denial), func(b *testing.B) {
			var more strings.Builder
			for i := range c.names {
				fmt.Fprintf(&more, "host%d A 192.0.2.1\n", i)
			}
			z := example(b, more.String(), c.denial)
			b.Run("hit", func(b *testing.B) { benchmarkQueries(b, z, "host%d A do", c.names) })
			b.Run("miss", func(b *testing.B) { benchmarkQueries(b, z, "host%dx A do", c.names) })
		})
	}
}

func benchmarkQueries(b *testing.B, z *Zone, format string, names int) {
	packets := make([][]byte, 1<<17)
	for i := range packets {
		packets[i] = bytes.Clone(packQuery(b, fmt.Sprintf(format, rand.IntN(names))))
	}
	var s server
	for i := 0; b.Loop(); i++ {
		s.respond(z, packets[i%len(packets)])
	}
}
