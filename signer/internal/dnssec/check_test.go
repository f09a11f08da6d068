package dnssec_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

const origin = "example."

var (
	now    = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	secret = dnssec.Secret{Number: 1, Key: [32]byte{1}}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func put(lines ...string) keyspace.Edit {
	var records []dns.RR
	for _, line := range lines {
		records = append(records, must(dns.NewRR("$ORIGIN "+origin+"\n$TTL 60\n"+line)))
	}
	entry := must(rrset.Encode(records))
	return keyspace.Edit{Key: entry.Key, Value: entry.Value}
}

func soa(serial, minimum int) keyspace.Edit {
	return put(fmt.Sprintf("@ SOA ns Admin %d 1 1 1 %d", serial, minimum))
}

func newZone(algorithm uint8) *dnssec.Zone { return newZoneWith(algorithm, dnssec.Settings{}) }

func newZoneWith(algorithm uint8, settings dnssec.Settings) *dnssec.Zone {
	state := must(dnssec.NewState(algorithm, 60, secret, now))
	state.Settings = settings
	return must(dnssec.Open(origin, state, secret))
}

// reopen returns the zone of a tree's own state.
func reopen(tree keyspace.Tree) *dnssec.Zone {
	return must(dnssec.Open(origin, must(dnssec.ReadState(tree)), secret))
}

// structure describes each RRset and candidate, with the tags that sign it.
// Signatures that are not in verified are verified, and added to it.
func structure(t *testing.T, tree keyspace.Tree, verified map[string]bool) map[string]string {
	t.Helper()
	keys := map[uint16]*dns.DNSKEY{}
	dnskey := must(rrset.Key(origin, dns.TypeDNSKEY))
	value, _, _ := tree.Get(dnskey)
	for _, rr := range must(rrset.Decode(dnskey, value)) {
		if key, ok := rr.(*dns.DNSKEY); ok {
			keys[key.KeyTag()] = key
		}
	}
	found := map[string]string{}
	describe := func(suffix string, key, value []byte) {
		records := must(rrset.Decode(key, value))
		set := slices.DeleteFunc(slices.Clone(records), func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG })
		var words []string
		for _, rr := range set {
			words = append(words, fmt.Sprint(rr.Header().Ttl), strings.TrimPrefix(rr.String(), rr.Header().String()))
		}
		label := set[0].Header().Name + " " + dns.Type(set[0].Header().Rrtype).String() + suffix
		for _, rr := range records[len(set):] {
			sig := rr.(*dns.RRSIG)
			if !verified[string(value)] {
				if err := sig.Verify(keys[sig.KeyTag], set); err != nil || !sig.ValidityPeriod(now) {
					t.Fatalf("%s: bad signature: %v", label, err)
				}
			}
			words = append(words, fmt.Sprintf("signed(%d,%d)", keys[sig.KeyTag].Flags, sig.Labels))
		}
		verified[string(value)], found[label] = true, strings.Join(words, " ")
	}
	for key, value := range must(tree.Scan(keyspace.Span{})) {
		switch key[0] {
		case rrset.ClassData, rrset.ClassNSEC, rrset.ClassNSEC3:
			describe("", key, value)
		case rrset.ClassSteering:
			candidates, _ := rrset.ParseSteering(dns.TypeA, value)
			for i, c := range candidates {
				describe(fmt.Sprint(" candidate ", i), rrset.SteeredKey(key), c.Value)
			}
		}
	}
	return found
}

func wantSame(t *testing.T, got, want map[string]string) {
	t.Helper()
	all := maps.Clone(got)
	maps.Copy(all, want)
	for _, label := range slices.Sorted(maps.Keys(all)) {
		if got[label] != want[label] {
			t.Errorf("%s: got %q, want %q", label, got[label], want[label])
		}
	}
	if t.Failed() {
		t.FailNow()
	}
}
