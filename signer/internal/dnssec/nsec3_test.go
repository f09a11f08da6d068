package dnssec_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

func delegatingZone() keyspace.Tree {
	return must(keyspace.Tree{}.Apply([]keyspace.Edit{
		soa(1, 30), put("@ NS ns"), put("*.a.b TXT x"),
		put("child.open NS ns.child.open"), put("ns.child.open A 192.0.2.1"),
		put("old DNAME new"), put("x.y.old TXT x"),
		put("safe NS ns"), put("safe DS 1 13 2 00"),
	}))
}

func TestNSEC3Chain(t *testing.T) {
	for _, d := range denials[1:] {
		types := map[string]string{
			"": " NS SOA RRSIG DNSKEY NSEC3PARAM CDS CDNSKEY", "b.": "", "a.b.": "", "*.a.b.": " TXT RRSIG",
			"open.": "", "child.open.": " NS", "old.": " DNAME RRSIG", "safe.": " NS DS RRSIG",
		}
		parameters := "1 0 0 -"
		if d.OptOut {
			parameters = "1 1 1 AB"
			delete(types, "child.open.")
		}
		byHash := map[string]string{}
		for name, bitmap := range types {
			byHash[dns.HashName(name+origin, dns.SHA1, d.Iterations, d.Salt)] = bitmap
		}
		want, hashes := map[string]string{}, slices.Sorted(maps.Keys(byHash))
		for i, hash := range hashes {
			next := hashes[(i+1)%len(hashes)]
			want[strings.ToLower(hash)+".example. NSEC3"] = fmt.Sprintf("30 %s %s%s signed(256,2)", parameters, next, byHash[hash])
		}
		got := structure(t, signWhole(newZoneWith(dns.ED25519, dnssec.Settings{Denial: d}), delegatingZone()), map[string]bool{})
		maps.DeleteFunc(got, func(label, _ string) bool {
			return !strings.Contains(label+" ", " NSEC3 ") && !strings.HasSuffix(label, " NSEC")
		})
		wantSame(t, got, want)
	}
}

func TestChangingTheDenialEqualsAFreshSigning(t *testing.T) {
	signed := signWhole(newZone(dns.ED25519), delegatingZone())
	for _, i := range []int{1, 2, 0, 2, 1, 0} {
		state := must(dnssec.ReadState(signed))
		state.Denial = denials[i]
		z := must(dnssec.Open(origin, state, secret))
		signed = must(signed.Apply(must(z.Sign(signed, nil, nil, now))))
		verified := map[string]bool{}
		wantSame(t, structure(t, signed, verified), structure(t, signWhole(z, delegatingZone()), verified))
	}
}

func TestNSEC3EditSignsWhatItTouches(t *testing.T) {
	tree := signWhole(newZoneWith(dns.ED25519, dnssec.Settings{Denial: denials[1]}), largeZone(200))
	// Besides the SOA and the RRset, a new name brings its link, and changes the one before.
	for line, want := range map[string]int{"n5 A 192.0.2.2": 2, "n5 TXT x": 3, "new A 192.0.2.2": 4, "a.new A 192.0.2.2": 6} {
		if got := len(must(reopen(tree).Sign(tree, []keyspace.Edit{put(line), soa(2, 30)}, nil, now))); got != want {
			t.Errorf("%s: %d edits, want %d", line, got, want)
		}
	}
}

func TestSettingsThatCannotHold(t *testing.T) {
	long := strings.Repeat(strings.Repeat("a", 55)+".", 4)
	hashed := dnssec.Settings{Denial: denials[1]}
	if hashed.Check(long) == nil || hashed.Check(long[3:]) != nil || (dnssec.Settings{}).Check(long) != nil {
		t.Error("a name must leave room for a hash, if and only if there is NSEC3")
	}
}
