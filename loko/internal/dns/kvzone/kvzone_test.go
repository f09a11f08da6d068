package kvzone

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

var one, two = keyspace.ID{1}, keyspace.ID{2}

func value(name, data string) keyspace.Edit { return keyspace.Plain{Data: []byte(data)}.Edit(name) }

func link(name string, to keyspace.ID, path string) keyspace.Edit {
	return keyspace.Plain{Link: &keyspace.Link{Keyspace: to, Path: path}}.Edit(name)
}

func treeOf(t testing.TB, edits ...keyspace.Edit) keyspace.Tree {
	t.Helper()
	tree, err := keyspace.Tree{}.Apply(edits)
	if err != nil {
		t.Fatal(err)
	}
	return tree
}

// A world is some keyspaces, under kv.test.
type world map[keyspace.ID]keyspace.Tree

// ask writes ID in a name for the first keyspace.
func (w world) ask(t testing.TB, name string, rrtype uint16, stream bool) *dns.Msg {
	t.Helper()
	z, err := New("KV.test", []string{"ns1.test", "ns2.test.", "NS1.test."})
	if err != nil {
		t.Fatal(err)
	}
	name = strings.ReplaceAll(name, "ID", one.String()) + "kv.test."
	packet, err := new(dns.Msg).SetQuestion(name, rrtype).SetEdns0(1232, false).Pack()
	if err != nil {
		t.Fatal(err)
	}
	var q wire.Query
	var r wire.Response
	var l Lookup
	q.Parse(packet)
	r.Start(&q, nil, stream)
	for l.Start(z, &q); !l.Done(); l = l.Clone() {
		if tree, ok := w[l.Keyspace()]; ok {
			l.Step(tree)
		} else {
			l.NoKeyspace()
		}
	}
	l.Write(&q, &r)
	m := new(dns.Msg)
	if err := m.Unpack(r.Finish()); err != nil {
		t.Fatal(err)
	}
	return m
}

// outcome returns the data of the answer, or else what kind of response it is.
func outcome(m *dns.Msg) string {
	var data []string
	for _, rr := range m.Answer {
		data = append(data, strings.TrimPrefix(rr.String(), rr.Header().String()))
	}
	switch {
	case m.Rcode == dns.RcodeServerFailure:
		return m.IsEdns0().Option[0].(*dns.EDNS0_EDE).ExtraText
	case m.Truncated:
		return "truncated"
	case !m.Authoritative:
		return "not authoritative"
	case data != nil:
		return strings.Join(data, ", ")
	case len(m.Ns) != 1 || m.Ns[0].Header().Ttl != 0 || m.Ns[0].Header().Name != "kv.test.":
		return fmt.Sprint("a bad authority section: ", m.Ns)
	case m.Rcode == dns.RcodeSuccess:
		return "NODATA"
	}
	return dns.RcodeToString[m.Rcode]
}

func TestNamesAndLinks(t *testing.T) {
	w := world{
		one: treeOf(t,
			value("www/bestRoute", "fra"), value("www-2", "x"), value("a.b/\x00\xff", "\x00\xff\""), value("empty", ""),
			value("a//b", "gap"), value("Case", "mixed"), value("case", "lower"), value("CASE/x", "under"),
			link("all", two, ""), link("Dir", two, "Sub/"), link("exact", two, "Sub/Key"), link("wrong", two, "sub/key"),
			value("all/own/x", "own"), link("gone", keyspace.ID{3}, ""), link("loop", two, "back"),
			link("grow", one, "grow/"+strings.Repeat("x", 500)), link("via", two, "Up/Dir"),
			keyspace.Plain{Large: &keyspace.Large{Size: keyspace.MaxLargeSize}}.Edit("large"),
			keyspace.Edit{Key: keyspace.PlainKey("later"), Value: []byte{99}}),
		two: treeOf(t, value("Sub/Key", "deep"), value("top", "top"), link("back", one, "loop"), link("Up", one, "")),
	}
	const soa = "ns1.test. hostmaster.kv.test. 1 3600 600 604800 0"
	for question, want := range map[string]string{
		" SOA": soa, " ANY": soa, " NS": "ns1.test., ns2.test.", " TXT": "NODATA",
		"www. TXT": "NXDOMAIN", "ID.www. TXT": "NXDOMAIN", two.String()[:51] + "b. TXT": "NXDOMAIN",
		keyspace.ID{3}.String() + ". A": "NXDOMAIN", "ID. TXT": "NODATA", "ID. SOA": "NODATA", "ID. NS": "NODATA",

		"BESTroute.wWw.ID. TXT": `"fra"`, "bestroute.www.ID. ANY": `"fra"`, "www/bestroute.ID. TXT": `"fra"`,
		"bestroute.www.ID. A": "NODATA", "www.ID. TXT": "NODATA", "www.ID. A": "NODATA", "ww.ID. A": "NXDOMAIN",
		"best.www.ID. TXT": "NXDOMAIN", "x.bestroute.www.ID. TXT": "NXDOMAIN", "*.ID. TXT": "NXDOMAIN",
		`\000\255.a\.b.ID. TXT`: `"\000\255\""`, "empty.ID. TXT": `""`, "a//b.ID. TXT": `"gap"`,
		"Case.ID. TXT": `"lower"`, "x.case.ID. TXT": `"under"`,

		"top.all.ID. TXT": `"top"`, "key.sub.all.ID. TXT": `"deep"`, "key.dir.ID. TXT": `"deep"`,
		"exact.ID. TXT": `"deep"`, "wrong.ID. TXT": "NODATA", "key.via.ID. TXT": `"deep"`,
		"all.ID. TXT": "NODATA", "sub.all.ID. A": "NODATA", "no.all.ID. A": "NXDOMAIN",
		"own.all.ID. TXT": "NODATA", "x.own.all.ID. TXT": `"own"`,
		"gone.ID. TXT": "NODATA", "x.gone.ID. TXT": "NXDOMAIN",

		"loop.ID. TXT": errLinks.Error(), "loop.ID. A": "NODATA", "grow.ID. TXT": errLongPath.Error(),
		"large.ID. TXT": errLarge.Error(), "large.ID. A": "NODATA",
		"later.ID. TXT": "the entry is of kind 99, so it was made by a later release: upgrade loko",
	} {
		name, rrtype, _ := strings.Cut(question, " ")
		m := w.ask(t, name, dns.StringToType[rrtype], false)
		if got := outcome(m); got != want {
			t.Errorf("%s gives %s, want %s", question, got, want)
		}
		if len(m.Answer) > 0 && rrtype != "NS" && m.Answer[0].Header().Ttl != 0 {
			t.Errorf("%s may be cached", question)
		}
	}
}

func TestFollowsAsManyLinksAsTheClient(t *testing.T) {
	edits := []keyspace.Edit{value("0", "end")}
	for i := range client.MaxLinks + 1 {
		edits = append(edits, link(fmt.Sprint(i+1), one, fmt.Sprint(i)))
	}
	w := world{one: treeOf(t, edits...)}
	for links, want := range map[int]string{client.MaxLinks: `"end"`, client.MaxLinks + 1: errLinks.Error()} {
		if got := outcome(w.ask(t, fmt.Sprint(links, ".ID."), dns.TypeTXT, false)); got != want {
			t.Errorf("%d links give %s", links, got)
		}
	}
}

func TestSizesOfValues(t *testing.T) {
	for _, size := range []int{1, 254, 255, 256, 510, 511, 2000, maxValue, maxValue + 1} {
		data := strings.Repeat("0123456", size)[:size]
		w := world{one: treeOf(t, value("k", data))}
		m := w.ask(t, "k.ID.", dns.TypeTXT, true)
		if size > maxValue {
			if outcome(m) != errLarge.Error() {
				t.Errorf("%d bytes give %.80s", size, outcome(m))
			}
			continue
		}
		if parts := m.Answer[0].(*dns.TXT).Txt; strings.Join(parts, "") != data || len(parts) != (size+254)/255 {
			t.Errorf("%d bytes come in %d strings, or are altered", size, len(parts))
		}
		if truncated := w.ask(t, "k.ID.", dns.TypeTXT, false).Truncated; truncated != (size >= 2000) {
			t.Errorf("%d bytes over UDP: truncated is %v", size, truncated)
		}
	}
}

// checkSearch holds the searcher against a scan of all keys.
func checkSearch(t *testing.T, keys []string, name string, exact int) {
	t.Helper()
	fold := func(s string) string {
		b := []byte(s)
		for i := exact; i < len(b); i++ {
			if 'A' <= b[i] && b[i] <= 'Z' {
				b[i] += 'a' - 'A'
			}
		}
		return string(b)
	}
	var edits []keyspace.Edit
	var want string
	var wantBelow bool
	name = fold("k" + name)
	for _, key := range keys {
		key = "k" + key
		edits = append(edits, keyspace.Edit{Key: []byte(key), Value: []byte(key)})
		if fold(key) == name {
			want = max(want, key)
		}
		wantBelow = wantBelow || strings.HasPrefix(fold(key), name+"/")
	}
	var s searcher
	tree, p := treeOf(t, edits...), pattern{[]byte(name), exact}
	got, _, err := s.entry(tree, p)
	below, belowErr := s.anyBelow(tree, p)
	if string(got) != want || below != wantBelow || err != nil || belowErr != nil {
		t.Fatalf("%q from %d in %q: got %q and %v (%v, %v), want %q and %v",
			name, exact, keys, got, below, err, belowErr, want, wantBelow)
	}
}

func TestSearchAgreesWithAScan(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	word := func() (s string) {
		const alphabet = "aAaAbB//.0_\x00"
		for range random.IntN(5) {
			s += string(alphabet[random.IntN(len(alphabet))])
		}
		return s
	}
	for range 3000 {
		keys := make([]string, random.IntN(80))
		for i := range keys {
			keys[i] = word()
		}
		checkSearch(t, keys, word(), 1+random.IntN(3))
	}
}

func TestTheWorkOfASearchIsBounded(t *testing.T) {
	var ordinary, spellings []keyspace.Edit
	for i := range 2 * maxSeeks {
		ordinary = append(ordinary, value(fmt.Sprintf("Hosts/Host%d/addr", i), ""))
		name := strings.NewReplacer("0", "a", "1", "A").Replace(fmt.Sprintf("%013b", i))
		spellings = append(spellings, value(name+"-", ""))
	}
	tree := treeOf(t, ordinary...)
	for name, want := range map[string]bool{"hosts/host77/addr": true, "hosts/host77/none": false, "zz": false} {
		var s searcher
		if _, ok, _ := s.entry(tree, pattern{keyspace.PlainKey(name), 1}); ok != want || s.seeks > 5 {
			t.Errorf("%s: found is %v after %d seeks", name, ok, s.seeks)
		}
	}
	w := world{one: treeOf(t, spellings...)}
	if got := outcome(w.ask(t, strings.Repeat("a", 13)+".ID.", dns.TypeTXT, false)); got != errSpellings.Error() {
		t.Errorf("got %s", got)
	}
}

func TestBadSettings(t *testing.T) {
	for settings, want := range map[string]string{
		".": "root", "a..b": "invalid", "https://kv.test": "not a domain name", "*.test": "not a domain name",
		strings.Repeat("a.", 100): "no room", "kv.test ns.kv.test": "outside the suffix", "kv.test a,b": "not a domain name",
		"kv.test" + strings.Repeat(" ns.test", 14): "too many",
		"kv.test 192.0.2.1":                        "is an address",
		"kv.test 2001:db8::1":                      "is an address",
	} {
		words := strings.Fields(settings)
		if _, err := New(words[0], words[1:]); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", settings, err)
		}
	}
}

func FuzzName(f *testing.F) {
	f.Add([]byte(one.String()), "www/Best WWW/best www/b", "www/best")
	f.Add(bytes.Repeat([]byte("7"), idLength), "a/b A", "a")
	f.Fuzz(func(t *testing.T, label []byte, keys, name string) {
		want, err := keyspace.ParseID(string(label))
		if id, ok := parseID(label); ok != (err == nil && want.String() == string(label)) || ok && id != want {
			t.Errorf("%q gives %v, %v", label, id, ok)
		}
		if len(keys) < keyspace.MaxKeySize {
			checkSearch(t, strings.Split(keys, " "), name, 1)
		}
	})
}
