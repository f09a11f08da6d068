package tsig_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
)

// describe tells keys apart by what they sign, since their secrets cannot be read.
func describe(keys []tsig.Key) (words []string) {
	for _, k := range keys {
		mac := fuzztest.Must(tsig.Keyring{k.Name: k}.Generate(nil, &dns.TSIG{Hdr: dns.RR_Header{Name: k.Name}, Algorithm: k.Algorithm}))
		words = append(words, fmt.Sprintf("%s %s %x", k.Name, k.Algorithm, mac))
	}
	return words
}

func FuzzKeyFile(f *testing.F) {
	f.Add("# a comment\nkey \"A.example\" { /* first */ algorithm hmac-sha512; secret \"c2Vj cmV0\"; }; // last\n")
	f.Add("hmac-md5:a\\032b:c2VjcmV0\nother:c2VjcmV0\n")
	f.Add("000102030405060708090a0b0c0d0e0f\r\nFFEEDDCCBBAA99887766554433221100\n")
	file := fuzztest.NewFile(f, "keys")
	f.Fuzz(func(t *testing.T, text string) {
		keys, err := tsig.ReadFile(file.Holding(t, []byte(text)))
		if (err == nil) != (len(keys) > 0) {
			t.Fatalf("got %v, %v", keys, err)
		}
		want := describe(keys)
		if saved, ok := fuzztest.FromWindows(text); ok && len(saved) < 1<<10 {
			again, _ := tsig.ReadFile(file.Holding(t, saved))
			if got := describe(again); !slices.Equal(got, want) {
				t.Fatalf("%q in UTF-8, but %q in UTF-16", want, got)
			}
		}
	})
}
