package signer_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/signer"
)

const fortyDays = 40 * 24 * time.Hour

// offBy returns another signer of the zone, whose clock is wrong. The root's is the zone's own.
func (z *signedZone) offBy(offset time.Duration) *signer.Signer {
	s := signer.New(z.tree.Keys, z.tree.Root.Client)
	s.SetClocks(func() time.Time { return z.now.Add(offset) },
		func(context.Context) (time.Time, error) { return z.now, nil })
	return s
}

func TestSignaturesOfAWrongClockAreRenewed(t *testing.T) {
	t.Parallel()
	for warning, offset := range map[string]time.Duration{"not valid until": fortyDays, "expiring since": -fortyDays} {
		z := newSignedZone(t, "www A 192.0.2.1")
		_, err := z.offBy(offset).Set(t.Context(), record("wrong.example.com TXT x"))
		want(t, err, nil)
		// The first edit by a right clock hides the fault from the SOA.
		for _, line := range []string{"a.example.com TXT x", "b.example.com TXT x"} {
			if got := strings.Join(z.set(line, 60).Warnings, "\n"); !strings.Contains(got, warning) {
				t.Errorf("want a warning with %q, got %q", warning, got)
			}
		}
		z.after(0, steadyKeys)
		if s, r := z.status(), z.set("c.example.com TXT x", 60); s.Inception.After(z.now) || len(r.Warnings) > 0 {
			t.Errorf("after the renewal: %+v, %q", s, r.Warnings)
		}
	}
}

func TestExpiredPresignedFileIsWarnedOf(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	text := zoneText(1, "@ RRSIG SOA 13 2 60 20210101000000 20200101000000 1 example.com. AAAA")
	plan, err := tree.Root.Signer.Plan(t.Context(), proxytest.ZoneFile(t, signedOrigin, text))
	want(t, err, nil)
	for _, r := range []signer.Result{plan, tree.Apply(signedOrigin, text)} {
		if !strings.Contains(strings.Join(r.Warnings, "\n"), "expiring since 2021-01-01") {
			t.Errorf("warnings: %q", r.Warnings)
		}
	}
}

func TestTimersOfAClockAheadRunFromNow(t *testing.T) {
	t.Parallel()
	z := newSignedZone(t)
	want(t, z.offBy(fortyDays).RollKey(t.Context(), signedOrigin, signer.KSK), nil)
	z.after(0, steadyKeys+" ksk:published")
	z.after(keyWait-time.Second, steadyKeys+" ksk:published")
	z.after(time.Second, steadyKeys+" ksk:offered")

	want(t, z.offBy(fortyDays).ConfirmParent(t.Context(), signedOrigin, time.Hour), nil)
	z.after(0, "ksk:retired zsk:active ksk:active")
	z.after(time.Hour-time.Second, "ksk:retired zsk:active ksk:active")
	z.after(time.Second, "zsk:active ksk:active")

	want(t, z.RequestUnsigned(t.Context(), signedOrigin, true), nil)
	want(t, z.offBy(fortyDays).ConfirmParent(t.Context(), signedOrigin, time.Hour), nil)
	z.after(0, "zsk:active ksk:active")
	z.after(time.Hour-time.Second, "zsk:active ksk:active")
	z.after(time.Second, "")
}

func TestSignersWhoseClocksDisagreeDoNotFight(t *testing.T) {
	t.Parallel()
	for _, offset := range []time.Duration{fortyDays, -fortyDays} {
		z := newSignedZone(t, "www A 192.0.2.1")
		want(t, z.RollKey(t.Context(), signedOrigin, signer.ZSK), nil)
		var serials []uint32
		for range 3 {
			_, err := z.offBy(offset).Maintain(t.Context(), signedOrigin)
			wantMessage(t, err, "set the clocks")
			z.verify() // the wrong one has broken nothing, and has taken no step early
			z.after(0, steadyKeys+" zsk:published")
			serials = append(serials, serialOf(t, z.tree.Root))
		}
		if serials[0] != serials[2] {
			t.Errorf("with a clock off by %v, the serial goes on rising: %v", offset, serials)
		}
	}
}

func TestAClockBehindBreaksNothingWithoutTheRoots(t *testing.T) {
	t.Parallel()
	z := newSignedZone(t)
	behind := signer.New(z.tree.Keys, z.tree.Root.Client)
	behind.SetClocks(func() time.Time { return z.now.Add(-fortyDays) },
		func(context.Context) (time.Time, error) { return time.Time{}, errors.New("an earlier release") })
	_, err := behind.Maintain(t.Context(), signedOrigin)
	wantMessage(t, err, "the root's time is unknown")
	z.verify()
}

func TestCDSWaitsForUnsignedAnswersToLeaveCaches(t *testing.T) {
	t.Parallel()
	z := newSignedZone(t, "www 86400 A 192.0.2.1")
	wantCDS := func(wanted bool) {
		t.Helper()
		text := z.export()
		if strings.Contains(text, "\tCDS\t") != wanted || strings.Contains(text, "\tCDNSKEY\t") != wanted {
			t.Fatalf("want CDS and CDNSKEY: %v\n%s", wanted, text)
		}
		if s := z.status(); !s.Leaving && (len(s.DS) != 1 || s.CDSDue.IsZero() != wanted) {
			t.Fatalf("status: %+v", s)
		}
	}
	wantCDS(false)
	for _, leaving := range []bool{true, false} { // asking for no DS is always safe
		want(t, z.RequestUnsigned(t.Context(), signedOrigin, leaving), nil)
		wantCDS(leaving)
	}
	z.after((7200+86400-1)*time.Second, steadyKeys)
	wantCDS(false)
	z.after(time.Second, steadyKeys)
	wantCDS(true)
}
