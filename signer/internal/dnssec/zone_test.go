package dnssec_test

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

func steer(name string, addresses ...string) keyspace.Edit {
	var candidates []rrset.Candidate
	for _, address := range addresses {
		candidates = append(candidates, rrset.Candidate{Weight: 1, Value: put(name + " A " + address).Value})
	}
	return keyspace.Edit{Key: rrset.SteeringKey(put(name + " A 192.0.2.1").Key), Value: must(rrset.EncodeSteering(dns.TypeA, candidates))}
}

func signWhole(z *dnssec.Zone, unsigned keyspace.Tree) keyspace.Tree {
	return must(unsigned.Apply(must(z.Sign(unsigned, nil, nil, now))))
}

func TestWholeZone(t *testing.T) {
	unsigned := must(keyspace.Tree{}.Apply([]keyspace.Edit{
		soa(1, 30), put("@ NS ns"),
		put("*.a.b MX 1 B.example.", "*.a.b MX 1 a.example."), put("*star TXT x"),
		put("child NS ns.child"), put("child A 192.0.2.1"), put("ns.child A 192.0.2.1"), steer("ns.child", "192.0.2.2"),
		put("old DNAME new"), put("x.old TXT x"),
		put("safe NS ns"), put("safe DS 1 13 2 00"),
		put("WWW A 192.0.2.1"), steer("www", "192.0.2.2"),
	}))
	signed := signWhole(newZone(dns.ECDSAP256SHA256), unsigned)
	got := structure(t, signed, map[string]bool{})
	for _, rrtype := range []string{"DNSKEY", "CDS", "CDNSKEY"} {
		if set := got["example. "+rrtype]; !strings.HasSuffix(set, " signed(257,1)") {
			t.Errorf("%s is not signed by the KSK: %s", rrtype, set)
		}
		delete(got, "example. "+rrtype)
	}
	wantSame(t, got, map[string]string{
		"example. SOA":                    "60 ns.example. Admin.example. 1 1 1 1 30 signed(256,1)",
		"example. NS":                     "60 ns.example. signed(256,1)",
		"example. NSEC":                   "30 *star.example. NS SOA RRSIG NSEC DNSKEY CDS CDNSKEY signed(256,1)",
		"*star.example. TXT":              `60 "x" signed(256,2)`,
		"*star.example. NSEC":             "30 *.a.b.example. TXT RRSIG NSEC signed(256,2)",
		"*.a.b.example. MX":               "60 1 a.example. 60 1 B.example. signed(256,3)",
		"*.a.b.example. NSEC":             "30 child.example. MX RRSIG NSEC signed(256,3)",
		"child.example. NS":               "60 ns.child.example.",
		"child.example. A":                "60 192.0.2.1",
		"child.example. NSEC":             "30 old.example. NS RRSIG NSEC signed(256,2)",
		"ns.child.example. A":             "60 192.0.2.1",
		"ns.child.example. A candidate 0": "60 192.0.2.2",
		"old.example. DNAME":              "60 new.example. signed(256,2)",
		"old.example. NSEC":               "30 safe.example. DNAME RRSIG NSEC signed(256,2)",
		"x.old.example. TXT":              `60 "x"`,
		"safe.example. NS":                "60 ns.example.",
		"safe.example. DS":                "60 1 13 2 00 signed(256,2)",
		"safe.example. NSEC":              "30 www.example. NS DS RRSIG NSEC signed(256,2)",
		"WWW.example. A":                  "60 192.0.2.1 signed(256,2)",
		"www.example. A candidate 0":      "60 192.0.2.2 signed(256,2)",
		"www.example. NSEC":               "30 example. A RRSIG NSEC signed(256,2)",
	})
	if stripped := must(signed.Apply(must(dnssec.Strip(origin, signed)))); stripped.Root() != unsigned.Root() {
		t.Error("stripping does not give the unsigned zone back")
	}
}

func randomEdit(r *rand.Rand, unsigned keyspace.Tree) keyspace.Edit {
	if r.IntN(5) < 2 {
		var keys [][]byte
		for key := range must(unsigned.Scan(keyspace.Span{})) {
			keys = append(keys, key)
		}
		if key := keys[r.IntN(len(keys))]; len(key) > len("dexample....") { // not the apex
			return keyspace.Edit{Key: key, Delete: true}
		}
	}
	labels := make([]string, 1+r.IntN(3))
	for i := range labels {
		labels[i] = []string{"a", "b", "ab", "*", `\000`}[r.IntN(5)]
	}
	name, n := strings.Join(labels, "."), r.IntN(200)
	switch r.IntN(10) {
	case 0, 1:
		return put(fmt.Sprintf("%s NS ns%d", name, n))
	case 2:
		return put(name + " DNAME other.")
	case 3:
		return put(fmt.Sprintf("%s DS %d 13 2 00", name, n))
	case 4:
		return steer(name, fmt.Sprint("192.0.2.", n), "192.0.2.255")
	case 5:
		return keyspace.Edit{Key: put(fmt.Sprint("@ TYPE", 1000+n%3, ` \# 0`)).Key, Delete: true}
	case 6:
		return put(fmt.Sprint("@ TYPE", 1000+n%3, ` \# 1 00`))
	}
	return put(fmt.Sprintf("%s A 192.0.2.%d", name, n))
}

// partial returns what a client knows after reading spans.
func partial(state *keyspace.State, spans []keyspace.Span) keyspace.Tree {
	return must(keyspace.CheckState(state.ID(), must(state.Prove(spans...)))).Tree()
}

// Edits that are signed from proofs must leave the zone as a fresh signing would.
func TestRandomEdits(t *testing.T) {
	seeds := 4
	if testing.Short() {
		seeds = 1
	}
	for i, denial := range denials {
		for seed := range seeds {
			t.Run(fmt.Sprintf("%+v/%d", denial, seed), func(t *testing.T) {
				editAtRandom(t, rand.New(rand.NewPCG(uint64(seed), uint64(i))), denial)
			})
		}
	}
}

var denials = []dnssec.Denial{{}, {NSEC3: true}, {NSEC3: true, OptOut: true, Iterations: 1, Salt: "ab"}}

// A provedZone is signed as a client does it: from proofs of what each edit needs.
type provedZone struct {
	t     testing.TB
	key   keyspace.SigningKey
	state *keyspace.State
}

func newProvedZone(t testing.TB, signed keyspace.Tree) *provedZone {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	key := keyspace.Certify(private, private, 1)
	z := &provedZone{t, key, keyspace.Empty(key.Keyspace())}
	z.commit(slices.Collect(keyspace.Diff(keyspace.Tree{}, signed)))
	return z
}

func (p *provedZone) commit(edits []keyspace.Edit) {
	var err error
	if _, p.state, err = p.state.Sign(p.key, edits, keyspace.SignOptions{Time: now}); err != nil {
		p.t.Fatal(err)
	}
}

func (p *provedZone) edit(z *dnssec.Zone, edits []keyspace.Edit) {
	var spans []keyspace.Span
	for _, e := range edits {
		spans = append(spans, keyspace.Key(e.Key))
	}
	tree := partial(p.state, spans)
	signed, err := z.Sign(tree, edits, nil, now)
	for reads := 0; errors.Is(err, keyspace.ErrPruned) && reads < 3; reads++ {
		tree = partial(p.state, dnssec.Spans(origin, tree, edits))
		signed, err = z.Sign(tree, edits, nil, now)
	}
	if err != nil {
		p.t.Fatalf("version %d: %v", p.state.Version(), err)
	}
	if p.commit(signed); must(tree.Apply(signed)).Root() != p.state.Tree().Root() {
		p.t.Fatalf("version %d: the partial tree has another root", p.state.Version())
	}
}

func editAtRandom(t *testing.T, r *rand.Rand, denial dnssec.Denial) {
	unsigned := must(keyspace.Tree{}.Apply([]keyspace.Edit{soa(0, 30), put("@ NS ns")}))
	proved := newProvedZone(t, signWhole(newZoneWith(dns.ED25519, dnssec.Settings{Denial: denial}), unsigned))
	z, verified := reopen(proved.state.Tree()), map[string]bool{}
	for serial := 1; serial <= 50; serial++ {
		batch := []keyspace.Edit{soa(serial, 30+serial/20)}
		for range 1 + r.IntN(2)*r.IntN(8) {
			batch = append(batch, randomEdit(r, unsigned))
		}
		next := must(unsigned.Apply(batch))
		proved.edit(z, slices.Collect(keyspace.Diff(unsigned, next)))
		unsigned = next

		fresh := signWhole(z, unsigned)
		for _, value := range must(fresh.Scan(keyspace.Span{})) {
			verified[string(value)] = true // TestWholeZone verifies such
		}
		wantSame(t, structure(t, proved.state.Tree(), verified), structure(t, fresh, verified))
	}
}

func largeZone(names int) keyspace.Tree {
	edits := []keyspace.Edit{soa(1, 30), put("@ NS ns")}
	for i := range names {
		edits = append(edits, put(fmt.Sprintf("n%d A 192.0.2.1", i)))
	}
	return must(keyspace.Tree{}.Apply(edits))
}

func TestEditSignsWhatItTouches(t *testing.T) {
	tree := signWhole(newZone(dns.ED25519), largeZone(30))
	for want, edit := range map[string]keyspace.Edit{
		"n5 A":                     put("n5 A 192.0.2.2"),
		"n5 NSEC, n5 TXT":          put("n5 TXT x"),
		"n5 NSEC, n55 A, n55 NSEC": put("n55 A 192.0.2.2"),
		"n8 NSEC, n9 A, n9 NSEC":   {Key: put("n9 A 192.0.2.1").Key, Delete: true},
	} {
		touched := map[string]bool{}
		for _, e := range must(reopen(tree).Sign(tree, []keyspace.Edit{edit, soa(2, 30)}, nil, now)) {
			name, rrtype, _ := rrset.ParseKey(e.Key)
			touched[strings.TrimSuffix(name, "."+origin)+" "+dns.Type(rrtype).String()] = true
		}
		if got := strings.Join(slices.Sorted(maps.Keys(touched)), ", "); got != "example. SOA, "+want {
			t.Errorf("touched %s, want the SOA and %s", got, want)
		}
	}
}

// BenchmarkBatch signs 100 new names at a time in a whole tree.
func BenchmarkBatch(b *testing.B) {
	tree := signWhole(newZone(dns.ECDSAP256SHA256), largeZone(10000))
	z, edits := reopen(tree), []keyspace.Edit{soa(2, 30)}
	for i := range 100 {
		edits = append(edits, put(fmt.Sprintf("_acme-challenge.n%d TXT x", i*97)))
	}
	for b.Loop() {
		must(z.Sign(tree, edits, nil, now))
	}
}

func TestKeysOpenOnlyWithTheirSecret(t *testing.T) {
	state, next := must(dnssec.NewState(dns.ED25519, 60, secret, now)), dnssec.Secret{Number: 2, Key: [32]byte{2}}
	if err := errors.Join(state.Reseal(secret, next), state.Roll(dnssec.ZSK, dnssec.Step{Secret: next})); err != nil {
		t.Fatal(err)
	}
	must(dnssec.Open(origin, state, next))
	for _, key := range state.Keys {
		alone := *state
		alone.Keys = []dnssec.Key{key}
		if _, err := dnssec.Open(origin, &alone, secret); err == nil {
			t.Errorf("the earlier secret opens the %s %s", key.Stage, key.Role)
		}
	}
}
