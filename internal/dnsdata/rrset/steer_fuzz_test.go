package rrset_test

import (
	"net/netip"
	"reflect"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
)

func FuzzSteering(f *testing.F) {
	entry := fuzztest.Must(rrset.Encode([]dns.RR{fuzztest.Must(dns.NewRR("a. 60 MX 1 b."))}))
	f.Add(dns.TypeMX, fuzztest.Must(rrset.EncodeSteering(dns.TypeMX, []rrset.Candidate{
		{Region: "eu", Weight: 3, Value: entry.Value},
		{Subnet: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("2001:db8::/32")}, Value: entry.Value},
	})))
	f.Fuzz(func(t *testing.T, rrtype uint16, value []byte) {
		candidates, ok := rrset.ParseSteering(rrtype, value)
		if !ok {
			return
		}
		encoded, err := rrset.EncodeSteering(rrtype, candidates)
		if again, _ := rrset.ParseSteering(rrtype, encoded); err != nil || !reflect.DeepEqual(again, candidates) {
			t.Fatalf("%+v came back as %+v, %v", candidates, again, err)
		}
	})
}
