package signer_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

const (
	steadyKeys = "ksk:active zsk:active"
	// keyWait is zoneText's refresh time and its TTL.
	keyWait = (7200 + 60) * time.Second
)

func TestSigningStaysOn(t *testing.T) {
	z := newSignedZone(t, "www A 192.0.2.1")
	for _, text := range []string{zoneText(1, "www A 192.0.2.1"), z.export()} {
		plan, err := signer.New(nil, z.tree.Root.Client).Plan(t.Context(), proxytest.ZoneFile(t, signedOrigin, text))
		want(t, err, nil)
		if applied := z.tree.Apply(signedOrigin, text); plan.Changed || applied.Changed || len(applied.Warnings) > 0 {
			t.Errorf("an unchanged file gave %+v and %+v", plan, applied)
		}
	}
	if got := summary(z.set("www.example.com A 192.0.2.2", 60).Diff); got != "-60 192.0.2.1 +60 192.0.2.2" {
		t.Errorf("set shows %q", got)
	}
	z.verify()
	if got := summary(z.tree.Apply(signedOrigin, zoneText(1, "new TXT x")).Diff); got != `+60 "x" -60 192.0.2.2` {
		t.Errorf("apply shows %q", got)
	}
	z.verify()
	if _, err := z.Delete(t.Context(), record("example.com DNSKEY")); err == nil {
		t.Error("the DNSKEY could be deleted")
	}
	if _, err := z.StartSigning(t.Context(), signedOrigin, signer.Ed25519); err == nil {
		t.Error("the algorithm could be changed")
	}
}

func TestRollbackAndSigning(t *testing.T) {
	z := newSignedZone(t, "www A 192.0.2.1")
	rollback := func(version uint64, diff string) {
		t.Helper()
		result, err := z.Rollback(t.Context(), signedOrigin, version)
		if want(t, err, nil); summary(result.Diff) != diff {
			t.Errorf("back to %d: got %q, want %q", version, summary(result.Diff), diff)
		}
	}
	z.set("new.example.com TXT x", 60)
	_, err := z.StopSigning(t.Context(), signedOrigin)
	want(t, err, nil)
	rollback(1, `-60 "x"`)
	if text := z.export(); strings.Contains(text, "RRSIG") || strings.Contains(text, "NSEC") || strings.Contains(text, "DNSKEY") {
		t.Errorf("a rollback brought signing back:\n%s", text)
	}
	_, err = z.StartSigning(t.Context(), signedOrigin, signer.Ed25519)
	want(t, err, nil)
	rollback(3, `+60 "x"`) // unsigned then
	z.verify()
	rollback(1, `-60 "x"`) // signed by other keys
	z.verify()
}

func TestPresignedFileIsSignedAgain(t *testing.T) {
	text, z := newSignedZone(t, "www A 192.0.2.1").export(), newSignedZone(t)
	_, err := z.StopSigning(t.Context(), signedOrigin)
	want(t, err, nil)
	z.tree.Apply(signedOrigin, strings.Replace(text, " 1 7200", " 9 7200", 1))
	before := z.status()
	results, err := z.Apply(t.Context(), signer.ApplyOptions{}, proxytest.ZoneFile(t, signedOrigin, text).WithDNSSEC(signer.Ed25519))
	want(t, err, nil)
	z.verify()
	if after := z.status(); !before.Presigned || after.Presigned || after.DS[0].Algorithm != dns.ED25519 || len(results[0].Warnings) == 0 {
		t.Errorf("went from %+v to %+v with warnings %q", before, after, results[0].Warnings)
	}
}

func TestZSKRollover(t *testing.T) {
	z := newSignedZone(t, "www A 192.0.2.1")
	z.set("www.example.com A 192.0.2.1", 86400) // and so it may still be cached
	z.set("www.example.com A 192.0.2.1", 60)
	want(t, z.RollKey(t.Context(), signedOrigin, signer.ZSK), nil)
	if z.RollKey(t.Context(), signedOrigin, signer.ZSK) == nil {
		t.Error("a second rollover began")
	}
	z.after(keyWait-time.Second, steadyKeys+" zsk:published")
	keys := z.status().Keys
	if _, zsks := z.verify(); zsks[keys[2].Tag] {
		t.Error("the new key signs before caches have it")
	}
	z.after(time.Second, "ksk:active zsk:retired zsk:active")
	if _, zsks := z.verify(); zsks[keys[1].Tag] {
		t.Error("the retired key still signs")
	}
	z.after((7200+86400-1)*time.Second, "ksk:active zsk:retired zsk:active")
	z.after(time.Second, steadyKeys)
}

func TestKSKRolloverAndLeaving(t *testing.T) {
	z := newSignedZone(t)
	want(t, z.RollKey(t.Context(), signedOrigin, signer.KSK), nil)
	z.after(keyWait-time.Second, steadyKeys+" ksk:published")
	if s := z.status(); s.DS[0].KeyTag != s.Keys[0].Tag || z.ConfirmParent(t.Context(), signedOrigin, 0) == nil {
		t.Error("the new key was offered before caches have it")
	}
	z.after(time.Second, steadyKeys+" ksk:offered")
	z.after(1000*time.Hour, steadyKeys+" ksk:offered")
	if s := z.status(); len(s.DS) != 1 || s.DS[0].KeyTag != s.Keys[2].Tag || !s.AwaitsParent {
		t.Errorf("the new key is not offered: %+v", s)
	}
	want(t, z.ConfirmParent(t.Context(), signedOrigin, time.Hour), nil)
	z.after(time.Hour-time.Second, "ksk:retired zsk:active ksk:active")
	z.after(time.Second, "zsk:active ksk:active")

	want(t, z.RequestUnsigned(t.Context(), signedOrigin, true), nil)
	z.after(1000*time.Hour, "zsk:active ksk:active")
	if text := z.export(); !strings.Contains(text, "0 0 0 00\n") || !strings.Contains(text, "0 3 0 AA==\n") {
		t.Errorf("the parent is not asked to remove the DS:\n%s", text)
	}
	want(t, z.ConfirmParent(t.Context(), signedOrigin, time.Hour), nil)
	z.after(time.Hour-time.Second, "zsk:active ksk:active")
	if z.after(time.Second, ""); strings.Contains(z.export(), "RRSIG") {
		t.Error("the zone is still signed")
	}
}

func TestSignaturesAreRenewedInTime(t *testing.T) {
	z := newSignedZone(t, "$GENERATE 1-5 n$ TXT x")
	for day := range 40 {
		z.after(24*time.Hour, steadyKeys)
		expiry, _ := z.verify()
		if noted := z.status().Expiry; noted.After(expiry) || noted.Sub(z.now) < 15*24*time.Hour {
			t.Fatalf("day %d: signatures expire in %v, and the note says %v", day, expiry.Sub(z.now), noted.Sub(z.now))
		}
		if serial := serialOf(t, z.tree.Root); day < 9 && serial != 2 { // the CDS took one
			t.Fatalf("day %d: serial %d with nothing due", day, serial)
		}
	}
}

func TestRenewalIsInBoundedChanges(t *testing.T) {
	if testing.Short() {
		t.Skip("signs hundreds of RRsets")
	}
	z := newSignedZone(t, "$GENERATE 1-300 n$ TXT x")
	z.after(keyWait, steadyKeys) // which publishes the CDS
	z.after(40*24*time.Hour, steadyKeys)
	if serial := serialOf(t, z.tree.Root); serial != 4 {
		t.Errorf("about 600 RRsets took %d changes", serial-2)
	}
}

// A working key alone must do, even one that was issued offline and skips numbers.
func TestWorkingKeysSign(t *testing.T) {
	z := newSignedZone(t)
	owner := z.Signer
	holder := func(key *signer.WorkingKey) *signer.Signer {
		file, dir := filepath.Join(t.TempDir(), "key"), t.TempDir()
		want(t, key.WriteFile(file), nil)
		key, err := signer.ReadWorkingKey(file)
		want(t, err, nil)
		want(t, signer.Import(dir, key), nil)
		keys, err := signer.OpenKeys(dir)
		want(t, err, nil)
		return signer.New(keys, z.tree.Root.Client)
	}
	edits := 0
	edit := func(s *signer.Signer) {
		t.Helper()
		z.use(s)
		edits++
		z.set(fmt.Sprint("www.example.com TXT ", edits), 60)
		z.verify()
	}
	_, request, err := owner.NextKey(t.Context(), signedOrigin)
	want(t, err, nil)
	request.Number += 3
	issued, err := z.tree.Keys.Issue(request)
	want(t, err, nil)
	first := holder(issued)
	edit(first)
	want(t, first.RollKey(t.Context(), signedOrigin, signer.ZSK), nil)
	z.after(keyWait, "ksk:active zsk:retired zsk:active")
	edit(owner)

	rotated, _, err := owner.Rotate(t.Context(), signedOrigin)
	want(t, err, nil)
	edit(holder(rotated))
	want(t, first.RollKey(t.Context(), signedOrigin, signer.KSK), keyspace.ErrRetired)
}
