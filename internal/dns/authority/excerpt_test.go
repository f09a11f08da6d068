package authority

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
)

func signedState(t *testing.T, edits []keyspace.Edit) *keyspace.State {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	key := keyspace.Certify(private, private, 1)
	_, state, err := keyspace.Empty(key.Keyspace()).Sign(key, edits, keyspace.SignOptions{})
	if err != nil {
		t.Fatal(err)
	}
	return state
}

func questionOf(packet []byte) Question {
	var q wire.Query
	q.Parse(packet)
	return Question{Origin: []byte("\x07example\x00"), Name: q.Name, Type: q.Type, DNSSEC: q.DNSSEC}
}

// proved returns the part of a state that is sent for a question.
func proved(t *testing.T, whole *keyspace.State, q Question) keyspace.Tree {
	_, spans, err := Excerpt(whole.Tree(), q)
	if err != nil {
		t.Fatal(err)
	}
	return fuzztest.Must(keyspace.CheckState(whole.ID(), fuzztest.Must(whole.ProveToRead(spans...)))).Tree()
}

func TestAnExcerptAnswersAsTheWholeZoneDoes(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	types := []string{"A", "MX", "DS", "NS", "CNAME", "ANY", "NSEC", "RRSIG", "SOA"}
	for round := range 200 {
		lines := []string{"@ SOA ns admin 1 1 1 1 1", "@ NS " + randomName(rng)}
		for range rng.IntN(30) {
			lines = append(lines, randomRecord(rng))
		}
		records := zonetest.Parse(t, zonetest.Origin, strings.Join(lines, "\n"))
		var steering []keyspace.Edit
		for _, rr := range records {
			if h := rr.Header(); (h.Rrtype == dns.TypeCNAME || h.Rrtype == dns.TypeMX) && rng.IntN(2) == 0 {
				head := h.Name + map[uint16]string{dns.TypeCNAME: " CNAME ", dns.TypeMX: " MX 1 "}[h.Rrtype]
				steering = append(steering, steeringEdit(t,
					rule{head + randomName(rng), "eu", "", 1}, rule{head + randomName(rng), "us", "", 1}))
			}
		}
		if denial := []zonetest.Denial{"", zonetest.NSEC, zonetest.NSEC3, zonetest.OptOut}[round%4]; denial != "" {
			records = zonetest.Sign(zonetest.Origin, records, denial)
		}
		edits := zonetest.Edits(t, records)
		if damaged := &edits[rng.IntN(len(edits))]; round%3 == 0 {
			damaged.Value[rng.IntN(len(damaged.Value))] = byte(rng.Uint32())
		}
		state := signedState(t, append(edits, steering...))
		whole := mustBuild(t, state.Tree())
		for range 20 {
			name := []string{randomName(rng), "@"}[rng.IntN(10)/9]
			query := name + " " + types[rng.IntN(len(types))] + []string{"", " do", " do", " noedns"}[rng.IntN(4)]
			packet := packQuery(t, query)
			part, _, err := Excerpt(proved(t, state, questionOf(packet)), questionOf(packet))
			if err != nil {
				t.Fatalf("round %d, %s: %v", round, query, err)
			}
			for _, region := range []string{"", "eu", "us"} {
				a, b := server{lookup: Lookup{Region: region}}, server{lookup: Lookup{Region: region}}
				if !bytes.Equal(a.respond(part, packet), b.respond(whole, packet)) {
					t.Fatalf("round %d, %s in %q: the excerpt gives\n%v\nthe zone gives\n%v",
						round, query, region, ask(t, part, query), ask(t, whole, query))
				}
			}
		}
	}
}

func TestAProofOfAnotherNameDeniesNothing(t *testing.T) {
	edits := zonetest.Edits(t, zonetest.Parse(t, zonetest.Origin, zonetest.Example))
	for i := range 1000 {
		edits = append(edits, hostEdit(i))
	}
	tree := proved(t, signedState(t, edits), questionOf(packQuery(t, "host1 A")))
	if tree.Len() > 20 {
		t.Errorf("one address takes %d entries", tree.Len())
	}
	if _, _, err := Excerpt(tree, questionOf(packQuery(t, "host777 A"))); !errors.Is(err, keyspace.ErrPruned) {
		t.Errorf("a name that was left out gives %v", err)
	}
}

func TestAnExcerptIsBounded(t *testing.T) {
	var lines strings.Builder
	for i := range 200 {
		fmt.Fprintf(&lines, "large TXT %d%s\n", i, strings.Repeat("x", 200))
	}
	tree := example(t, lines.String(), "").tree
	if _, _, err := Excerpt(tree, questionOf(packQuery(t, "large TXT"))); !errors.Is(err, errExcerptSize) {
		t.Errorf("40 kB of records give %v", err)
	}
}

func TestALongNameThatDoesNotExistCostsNoMoreThanAShortOne(t *testing.T) {
	tree := example(t, "", "").tree
	spans := func(name string) int {
		_, read, err := Excerpt(tree, questionOf(packQuery(t, name+" A")))
		if err != nil {
			t.Fatal(err)
		}
		return len(read)
	}
	if short, long := spans("absent"), spans(strings.Repeat("p.", 100)+"absent"); long > short {
		t.Errorf("it takes %d spans, and the short one %d", long, short)
	}
}
