package signer_test

import (
	"crypto"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/signer"
)

// A foreignKey is another signer's, with the path of its private half.
type foreignKey struct {
	*dns.DNSKEY
	private crypto.Signer
	path    string
}

func newForeignKey(t *testing.T, flags uint16) foreignKey {
	key := &dns.DNSKEY{
		Hdr:   dns.RR_Header{Name: signedOrigin, Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET, Ttl: 7200},
		Flags: flags, Protocol: 3, Algorithm: dns.ED25519,
	}
	private := fuzztest.Must(key.Generate(256))
	if key.KeyTag() == 0 {
		return newForeignKey(t, flags)
	}
	return foreignKey{key, private.(crypto.Signer), writeTemp(t, key.PrivateKeyString(private))}
}

func writeTemp(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	want(t, os.WriteFile(path, []byte(text), 0o600), nil)
	return path
}

func (z *signedZone) presign(serial uint32, ksk, zsk foreignKey, others ...dns.RR) signer.Result {
	return z.tree.Apply(signedOrigin, presigned(z.t, zoneText(serial, "www A 192.0.2.1"), ksk, zsk, others...))
}

// presigned signs a zone's SOA and keys, which is all that a takeover looks at.
func presigned(t *testing.T, text string, ksk, zsk foreignKey, others ...dns.RR) string {
	soa, _ := dns.NewZoneParser(strings.NewReader(text), signedOrigin, "").Next()
	keys := append([]dns.RR{ksk.DNSKEY, zsk.DNSKEY}, others...)
	for _, key := range keys {
		key.Header().Ttl = ksk.Hdr.Ttl
		text += key.String() + "\n"
	}
	for i, set := range [][]dns.RR{keys, {soa}} {
		key := []foreignKey{ksk, zsk}[i]
		rrsig := &dns.RRSIG{
			Hdr: dns.RR_Header{Ttl: set[0].Header().Ttl}, Algorithm: key.Algorithm, KeyTag: key.KeyTag(), SignerName: signedOrigin,
			Inception: uint32(time.Now().Unix() - 60), Expiration: uint32(time.Now().Unix() + 1e6),
		}
		want(t, rrsig.Sign(key.private, set), nil)
		text += rrsig.String() + "\n"
	}
	return text
}

func newUnsignedZone(t *testing.T) (*signedZone, signer.ZoneSigning) {
	t.Parallel()
	z := &signedZone{t: t, tree: proxytest.New(t), now: time.Now()}
	z.use(z.tree.Root.Signer)
	z.tree.Apply(signedOrigin, zoneText(1, "www A 192.0.2.1"))
	return z, z.ZoneSigning(signedOrigin)
}

func TestImportKeepsTheKeysThatCachesKnow(t *testing.T) {
	z, signing := newUnsignedZone(t)
	ctx := t.Context()
	ksk, zsk, retired, unknown, stray := newForeignKey(t, 257), newForeignKey(t, 256), newForeignKey(t, 256), newForeignKey(t, 256), newForeignKey(t, 256)
	wantFailure(t, errorOf(signing.Import(ctx, ksk.path)), "not signed elsewhere")
	z.presign(2, ksk, zsk, retired.DNSKEY, unknown.DNSKEY)
	wantFailure(t, errorOf(signing.Import(ctx, zsk.path, stray.path)), fmt.Sprint("KSK ", ksk.KeyTag()))
	wantFailure(t, errorOf(signing.Import(ctx, ksk.path)), fmt.Sprint("ZSK ", zsk.KeyTag()))

	result := fuzztest.Must(signing.Import(ctx, ksk.path, zsk.path, retired.path, stray.path))
	warnings := strings.Join(result.Warnings, "\n")
	if !strings.Contains(warnings, stray.path) || !strings.Contains(warnings, fmt.Sprint("key ", unknown.KeyTag())) {
		t.Errorf("the warnings are %q", result.Warnings)
	}
	wantKeys := func(keys ...foreignKey) {
		t.Helper()
		want(t, errorOf(z.Maintain(ctx, signedOrigin)), nil)
		served := lookup(t, z.tree.Root, signedOrigin, dns.TypeDNSKEY)
		for _, key := range keys {
			if len(served) != len(keys) || !slices.ContainsFunc(served, func(rr dns.RR) bool { return rr.String() == key.String() }) {
				t.Fatalf("want %d keys with %v, got %v", len(keys), key.DNSKEY, served)
			}
		}
		if _, zsks := z.verify(); len(zsks) != 1 || !zsks[zsk.KeyTag()] {
			t.Fatalf("signed by %v", zsks)
		}
	}
	wantKeys(ksk, zsk, retired, unknown)
	wantFailure(t, errorOf(signing.Import(ctx, ksk.path, zsk.path)), "signed here already")
	wantFailure(t, signing.RollAlgorithm(ctx, signer.ECDSAP256), "peer remove")
	z.now = z.now.Add(5 * time.Hour)
	want(t, signing.RemovePeer(ctx, unknown.KeyTag()), nil)
	wantKeys(ksk, zsk, unknown)
	z.now = z.now.Add(5 * time.Hour)
	wantKeys(ksk, zsk)
}

func TestImportTakesAZoneFromItsCatalog(t *testing.T) {
	t.Parallel()
	p, config := newManyPrimary(t), updates()
	config.FollowCatalogs = []signer.FollowedZone{{Zone: catalogName, Primary: p.addr}}
	const members = "version TXT 2\na.zones PTR a.example.\nb.zones PTR b.example.\n"
	const soa = "$TTL 60\n@ SOA ns admin 1 3600 1 86400 60\n"
	ksk, zsk := newForeignKey(t, 257), newForeignKey(t, 256)
	p.set(signedOrigin, strings.TrimPrefix(presigned(t, soa, ksk, zsk), soa), 0)
	p.set(catalogName, members+"c.zones PTR "+signedOrigin, 1)
	r := newDaemonRig(t).start(config)
	r.awaitZones("a b dyn example.com.")
	r.must(r.Root.Signer.ZoneSigning(signedOrigin).Import(t.Context(), ksk.path, zsk.path))

	r.stop()
	p.list("2", "a d")
	r.start(config).awaitZones("a d dyn example.com.")
	r.must(r.Root.Signer.Set(t.Context(), record("new.example.com A 192.0.2.2")))
}

func TestTwoSignersRollTogether(t *testing.T) {
	z, signing := newUnsignedZone(t)
	ctx := t.Context()
	z.tree.Apply(signedOrigin, zoneText(2, generated(400)...)) // more than one change renews
	want(t, errorOf(signing.Start(ctx, signer.Ed25519, signer.SigningOptions{NSEC3: new(true), ZSKLifetime: new(48 * time.Hour)})), nil)
	first := z.Signer
	z.use(signer.New(z.tree.Keys, z.tree.Root.NewClient()))
	for _, c := range []struct {
		wait   time.Duration
		stages string
	}{{49 * time.Hour, "zsk:active zsk:published"}, {4 * time.Hour, "zsk:retired zsk:active"}, {4 * time.Hour, "zsk:active"}} {
		z.now = z.now.Add(c.wait)
		var both errgroup.Group
		for _, s := range []*signer.Signer{first, z.Signer} {
			both.Go(func() error { return errorOf(s.Maintain(ctx, signedOrigin)) })
		}
		want(t, both.Wait(), nil)
		z.after(0, "ksk:active "+c.stages)
	}
}

func TestTheLogLeavesOutEachNewDigest(t *testing.T) {
	z, signing := newUnsignedZone(t)
	want(t, errorOf(signing.Start(t.Context(), signer.Ed25519, signer.SigningOptions{ZONEMD: new(true)})), nil)
	z.set("new.example.com A 192.0.2.2", 60)
	last := fuzztest.Must(z.Log(t.Context(), signedOrigin, 1, strict))[0].Diff
	if added, removed := last.Count(); added != 1 || removed != 0 {
		t.Errorf("added %v, and removed %v", last.Added(), last.Removed())
	}
}

func TestKeysStandByUntilProviderAndParentKnowThem(t *testing.T) {
	z, signing := newUnsignedZone(t)
	ctx, ksk, zsk := t.Context(), newForeignKey(t, 257), newForeignKey(t, 256)
	z.presign(2, ksk, zsk)
	want(t, signing.AddPeer(ctx), nil)
	want(t, signing.RemovePeer(ctx), nil)
	want(t, z.ConfirmParent(ctx, signedOrigin, time.Hour), signer.ErrUnsigned)

	want(t, signing.AddPeer(ctx), nil)
	wantFailure(t, z.ConfirmParent(ctx, signedOrigin, time.Hour), "lack ZSK")
	z.presign(3, ksk, zsk, z.status().DNSKEY[1])
	want(t, errorOf2(z.Rotate(ctx, signedOrigin)), nil)
	want(t, z.ConfirmParent(ctx, signedOrigin, time.Hour), nil)
	// The SOA's refresh and the keys' TTL are two hours each.
	for _, c := range []struct {
		wait    time.Duration
		standby bool
	}{{239 * time.Minute, true}, {2 * time.Minute, false}} {
		z.now = z.now.Add(c.wait)
		want(t, errorOf(z.Maintain(ctx, signedOrigin)), nil)
		if status := z.status(); status.Standby != c.standby || len(status.DS) != 2 || len(status.Peers) != 2 {
			t.Fatalf("after %v: %+v", c.wait, status)
		}
	}
	z.verify()
	if cds := lookup(t, z.tree.Root, signedOrigin, dns.TypeCDS); len(cds) != 2 {
		t.Errorf("the parent is asked for %v", cds)
	}
}

func errorOf2[A, B any](_ A, _ B, err error) error { return err }

func TestNoCDSAsksTheParentToDropAPeer(t *testing.T) {
	z, signing := newUnsignedZone(t)
	ctx, other := t.Context(), newForeignKey(t, 256)
	wantFailure(t, signing.AddPeer(ctx), "give a file")
	want(t, signing.AddPeer(ctx, writeTemp(t, other.String())), nil)
	if cds := lookup(t, z.tree.Root, signedOrigin, dns.TypeCDS); len(cds) != 0 || !z.status().PartialDS {
		t.Errorf("the parent is asked for %v", cds)
	}
	other.Algorithm = dns.ECDSAP256SHA256
	other.PublicKey = strings.Repeat("A", 86) + "=="
	wantFailure(t, signing.AddPeer(ctx, writeTemp(t, other.String())), "one algorithm")
}

func TestZSKsRollOnASchedule(t *testing.T) {
	z, signing := newUnsignedZone(t)
	const lifetime, steady = 10 * 24 * time.Hour, "ksk:active zsk:active"
	wantFailure(t, errorOf(signing.Start(t.Context(), signer.Ed25519, signer.SigningOptions{ZSKLifetime: new(3 * time.Minute)})), "a day or more")
	want(t, errorOf(signing.Start(t.Context(), signer.Ed25519, signer.SigningOptions{ZSKLifetime: new(lifetime), NSEC3: new(true), ZONEMD: new(true)})), nil)
	z.after(6*time.Hour, steady)
	for range 2 {
		z.after(lifetime-7*time.Hour, steady)
		z.after(time.Hour, steady+" zsk:published")
		z.after(3*time.Hour, "ksk:active zsk:retired zsk:active")
		z.after(3*time.Hour, steady)
	}
	want(t, signing.Set(t.Context(), signer.SigningOptions{ZSKLifetime: new(time.Duration(0))}), nil)
	z.after(lifetime, steady)
	if status := z.status(); !status.NSEC3 || !status.ZONEMD {
		t.Errorf("other settings changed too: %+v", status)
	}
}

func TestAFileSaysWhenItReplacesKeys(t *testing.T) {
	z, _ := newUnsignedZone(t)
	ksk := newForeignKey(t, 257)
	for i, c := range []struct {
		ksk      foreignKey
		replaces bool
	}{{ksk, false}, {ksk, false}, {newForeignKey(t, 257), true}} {
		if got := z.presign(uint32(2+i), c.ksk, newForeignKey(t, 256)); got.ReplacesKeys != c.replaces {
			t.Errorf("file %d: %+v", i, got)
		}
	}
}

// BenchmarkNSEC3Edit adds a name through a proxy, as `loko set` does, to zones of two sizes in turn.
func BenchmarkNSEC3Edit(b *testing.B) {
	s := proxytest.New(b).Root.Signer
	origins := []string{"small.example", "large.example"}
	for i, names := range []int{1e3, 1e6} {
		file := proxytest.ZoneFile(b, origins[i], zoneText(1, generated(names)...))
		fuzztest.Must(s.Apply(b.Context(), signer.ApplyOptions{}, file))
		fuzztest.Must(s.ZoneSigning(origins[i]).Start(b.Context(), signer.ECDSAP256, signer.SigningOptions{NSEC3: new(true)}))
	}
	added := 0
	addToEach := func(spent *[2]time.Duration) {
		added++
		for i, origin := range origins {
			began := time.Now()
			fuzztest.Must(s.Set(b.Context(), record(fmt.Sprintf("h%dx.%s A 192.0.2.2", added*7919%1000003, origin))))
			spent[i] += time.Since(began)
		}
	}
	for range 300 { // The first edits after a large change are slow, in either zone.
		addToEach(new([2]time.Duration))
	}
	var spent [2]time.Duration
	for b.Loop() {
		addToEach(&spent)
	}
	b.ReportMetric(float64(spent[0].Microseconds())/float64(b.N), "µs/small")
	b.ReportMetric(float64(spent[1])/float64(spent[0]), "large/small")
}
