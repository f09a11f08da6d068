package signer_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/signer"
)

const signedOrigin = "example.com."

// A signedZone is example.com, signed by an owner whose clock the test sets.
type signedZone struct {
	*signer.Signer
	t    *testing.T
	tree *proxytest.Tree
	now  time.Time
}

func newSignedZone(t *testing.T, lines ...string) *signedZone {
	tree := proxytest.New(t)
	z := &signedZone{t: t, tree: tree, now: time.Now()}
	z.use(tree.Root.Signer)
	_, err := z.Apply(t.Context(), signer.ApplyOptions{}, proxytest.ZoneFile(t, signedOrigin, zoneText(1, lines...)).WithDNSSEC(signer.DefaultAlgorithm))
	want(t, err, nil)
	return z
}

func (z *signedZone) use(s *signer.Signer) {
	z.Signer = s
	s.SetClock(func() time.Time { return z.now })
}

func (z *signedZone) export() string {
	var text strings.Builder
	want(z.t, z.tree.Root.Client.Export(z.t.Context(), &text, signedOrigin, strict), nil)
	return text.String()
}

// verify checks every signature, and returns the earliest expiry and the tags
// of the keys that sign other things than keys.
func (z *signedZone) verify() (expiry time.Time, zsks map[uint16]bool) {
	z.t.Helper()
	sets, keys, zsks := map[string][]dns.RR{}, map[uint16]*dns.DNSKEY{}, map[uint16]bool{}
	var sigs []*dns.RRSIG
	parser := dns.NewZoneParser(strings.NewReader(z.export()), signedOrigin, "")
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		if key, ok := rr.(*dns.DNSKEY); ok {
			keys[key.KeyTag()] = key
		}
		if sig, ok := rr.(*dns.RRSIG); ok {
			sigs = append(sigs, sig)
		} else {
			label := fmt.Sprint(rr.Header().Name, rr.Header().Rrtype)
			sets[label] = append(sets[label], rr)
		}
	}
	want(z.t, parser.Err(), nil)
	signed := map[string]bool{}
	for _, sig := range sigs {
		label, key := fmt.Sprint(sig.Hdr.Name, sig.TypeCovered), keys[sig.KeyTag]
		if key == nil || !sig.ValidityPeriod(z.now) || sig.Verify(key, sets[label]) != nil {
			z.t.Fatalf("does not verify at %v: %v", z.now, sig)
		}
		if signed[label] = true; key.Flags&dns.SEP == 0 {
			zsks[sig.KeyTag] = true
		}
		if ends := time.Unix(int64(sig.Expiration), 0); expiry.IsZero() || ends.Before(expiry) {
			expiry = ends
		}
	}
	if len(signed) != len(sets) {
		z.t.Fatalf("%d of %d RRsets are signed", len(signed), len(sets))
	}
	return expiry, zsks
}

func (z *signedZone) status() signer.Signing {
	status, err := z.Signing(z.t.Context(), signedOrigin)
	want(z.t, err, nil)
	return status
}

// after lets time pass, maintains the zone, and checks the stages of its keys.
func (z *signedZone) after(d time.Duration, wanted string) {
	z.t.Helper()
	z.now = z.now.Add(d)
	next, err := z.Maintain(z.t.Context(), signedOrigin)
	want(z.t, err, nil)
	if got := stages(z.status().Keys); got != wanted || !next.After(z.now) {
		z.t.Fatalf("keys %q and more to do in %v, want %q", got, next.Sub(z.now), wanted)
	}
	if wanted != "" {
		z.verify()
	}
}

func stages(keys []signer.DNSSECKey) string {
	var words []string
	for _, k := range keys {
		words = append(words, string(k.Role)+":"+k.Stage)
	}
	return strings.Join(words, " ")
}

func (z *signedZone) set(line string, ttl uint32) signer.Result {
	z.t.Helper()
	r := record(line)
	r.TTL = &ttl
	result, err := z.Set(z.t.Context(), r)
	want(z.t, err, nil)
	return result
}
