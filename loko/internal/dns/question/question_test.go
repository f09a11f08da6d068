package question

import (
	"crypto/ed25519"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
)

// Proxies of other releases send and expect these very bytes.
const (
	ofZone  = "z\x09\x00\x01\x01\x03www\x07example\x00"
	ofEntry = "e\x00\x01kwww/best"
)

func TestTheEncodingIsFixed(t *testing.T) {
	q := authority.Question{Origin: []byte("\x07example\x00"), Name: []byte("\x03www\x07example\x00"), Type: dns.TypeA, DNSSEC: true}
	if got := OfZone(q); got != ofZone {
		t.Errorf("the question is %q", got)
	}
	if back, ok := Question(ofZone).Zone(); !ok || OfZone(back) != ofZone {
		t.Errorf("it comes back as %+v", back)
	}
}

// Whatever is asked, a proof that is given must be enough for that question.
func FuzzProve(f *testing.F) {
	records := zonetest.Sign(zonetest.Origin, zonetest.Parse(f, zonetest.Origin, zonetest.Example), zonetest.NSEC3)
	edits := append(zonetest.Edits(f, records), keyspace.DefaultPolicy().Edit())
	for _, key := range []string{"www/Best", "www/other", "WWW", "Www/a", "abc", "z"} {
		edits = append(edits, keyspace.Plain{Data: []byte("x")}.Edit(key))
	}
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	key := keyspace.Certify(private, private, 1)
	_, whole, err := keyspace.Empty(key.Keyspace()).Sign(key, edits, keyspace.SignOptions{})
	if err != nil {
		f.Fatal(err)
	}
	// Anyone can ask for a name of many labels, so that must not cost the whole keyspace.
	deepEntry := ofEntry + strings.Repeat("/p", 90)
	deepName := ofZone[:zoneHeader] + strings.Repeat("\x01p", 120) + ofZone[zoneHeader:]
	for _, q := range []string{ofZone, ofEntry, string(Policy), deepEntry, deepName} {
		fuzztest.Must(Prove(whole, q))
		f.Add(q)
	}
	f.Fuzz(func(t *testing.T, q string) {
		proof, err := Prove(whole, q)
		if err != nil {
			return
		}
		partial := fuzztest.Must(keyspace.CheckState(whole.ID(), proof))
		if _, err := Question(q).spans(partial.Tree()); err != nil || partial.Private() {
			t.Errorf("the proof for %q lacks the policy, or else: %v", q, err)
		}
	})
}
