package transfer_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/dns/transfer"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
)

func FuzzTransferRule(f *testing.F) {
	for _, rule := range []string{
		"192.0.2.1", "Example.=2001:db8::/32, key:k", "key:K.", "key:k,tls", "[2001:db8::1]:5353,from:::1",
		"0.0.0.0/0", "::ffff:192.0.2.0/120", "::%/", "fe80::%eth0/64",
	} {
		f.Add(rule)
	}
	keys := fuzztest.Must(tsig.Load("k:c2VjcmV0"))
	const origin = "\x07example\x00"
	f.Fuzz(func(t *testing.T, rule string) {
		_, _ = transfer.ParseRules(nil, []string{rule}, keys)
		p, err := transfer.ParseRules([]string{rule}, nil, keys)
		if err != nil {
			return
		}
		zone, terms, zoned := strings.Cut(rule, "=")
		if !zoned {
			terms = rule
		}
		name, _ := tsig.CanonicalName(strings.TrimSpace(zone))
		applies, keyed := !zoned || name == "example.", strings.Contains(terms, "key:")
		inside, outside := netip.MustParseAddr("192.0.2.1"), netip.Addr{}
		for term := range strings.SplitSeq(terms, ",") {
			address, _, _ := strings.Cut(strings.TrimSpace(term), "/")
			if addr, err := netip.ParseAddr(address); err == nil {
				inside = addr.Unmap() // as listeners give it
				outside = inside.Prev()
			}
		}
		allows := func(addr netip.Addr, key string) bool {
			return p.Allows(origin, transfer.Client{Addr: addr, Key: key, TLS: true})
		}
		if allows(inside, "k.") != applies || allows(inside, "") != (applies && !keyed) || outside.IsValid() && allows(outside, "k.") {
			t.Fatalf("%q misjudges %v or %v", rule, inside, outside)
		}
	})
}
