package signer_test

import (
	"math"
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

const presignature = "@ RRSIG SOA 13 2 60 20400101000000 20200101000000 1 example.com. AAAA"

func wantSerial(t *testing.T, tree *proxytest.Tree, serial uint32) {
	t.Helper()
	if got := serialOf(t, tree.Root); got != serial {
		t.Errorf("the serial is %d, want %d", got, serial)
	}
}

func wantMessage(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got error %v, want %q", err, part)
	}
}

func TestEveryAdvanceSkipsZero(t *testing.T) {
	tree := proxytest.New(t)
	s, ctx := tree.Root.Signer, t.Context()
	first := tree.Apply("example.com", zoneText(math.MaxUint32, "a TXT 1")).Version
	for _, step := range []struct {
		name    string
		advance func() (signer.Result, error)
	}{
		{"set", func() (signer.Result, error) { return s.Set(ctx, record("a.example.com TXT 2")) }},
		{"apply", func() (signer.Result, error) {
			return tree.Apply("example.com", zoneText(math.MaxUint32, "a TXT 3")), nil
		}},
		{"rollback", func() (signer.Result, error) { return s.Rollback(ctx, "example.com", first) }},
		{"steer", func() (signer.Result, error) {
			return s.Steer(ctx, signer.Candidate{Name: "a.example.com", Type: "TXT", Data: [][]string{{"4"}}, Weight: 1})
		}},
		{"sign", func() (signer.Result, error) { return s.StartSigning(ctx, "example.com", 0) }},
		{"resign", func() (signer.Result, error) { return signer.Result{}, s.Resign(ctx, "example.com") }},
		{"unsign", func() (signer.Result, error) { return s.StopSigning(ctx, "example.com") }},
		{"bump", func() (signer.Result, error) { return s.BumpSerial(ctx, "example.com", 1) }},
		{"return", func() (signer.Result, error) {
			removed, err := s.RemoveZone(ctx, "example.com")
			tree.Apply("example.com", zoneText(math.MaxUint32-5))
			return removed, err
		}},
	} {
		_, err := step.advance()
		if got := serialOf(t, tree.Root); err != nil || got != 1 {
			t.Fatalf("%s gives serial %d, %v", step.name, got, err)
		}
		for range 2 { // from 1 to the last serial
			_, err = s.BumpSerial(ctx, "example.com", math.MaxInt32)
			want(t, err, nil)
		}
		wantSerial(t, tree, math.MaxUint32)
	}
}

func TestRollbackNeverTakesAnOldSerial(t *testing.T) {
	tree := proxytest.New(t)
	s, ctx := tree.Root.Signer, t.Context()
	first := tree.Apply("example.com", zoneText(100, "a TXT 1")).Version
	tree.Apply("example.com", zoneText(2e9, "a TXT 2"))
	tree.Apply("example.com", zoneText(3e9, "a TXT 3")) // which makes 100 a greater one
	_, err := s.Rollback(ctx, "example.com", first)
	want(t, err, nil)
	wantSerial(t, tree, 3e9+1)
}

func TestARemovedZoneGoesOnFromItsSerial(t *testing.T) {
	tree := proxytest.New(t)
	s, ctx := tree.Root.Signer, t.Context()
	remove := func() {
		t.Helper()
		_, err := s.RemoveZone(ctx, "example.com")
		want(t, err, nil)
	}
	first := tree.Apply("example.com", zoneText(5, "a TXT first"))
	tree.Apply("example.com", zoneText(6))
	for _, c := range []struct{ given, served uint32 }{{1, 7}, {7, 8}, {20, 20}, {20 + 1<<31, 21}} {
		remove()
		plan, err := signer.New(nil, tree.Root.Client).Plan(ctx, proxytest.ZoneFile(t, "example.com", zoneText(c.given)))
		want(t, err, nil)
		got := tree.Apply("example.com", zoneText(c.given))
		if plan.Serial != c.served || got.Serial != c.served || summary(plan.Diff) != summary(got.Diff) {
			t.Errorf("%+v: planned %d and applied %d: %s", c, plan.Serial, got.Serial, summary(got.Diff))
		}
		wantSerial(t, tree, c.served)
	}

	_, err := s.Rollback(ctx, "example.com", first.Version)
	want(t, err, nil)
	wantSerial(t, tree, 22)

	remove()
	_, err = s.Rollback(ctx, first.Keyspace.String(), first.Version)
	want(t, err, nil)
	_, err = s.Admit(ctx, "example.com", first.Keyspace)
	want(t, err, nil)
	wantSerial(t, tree, 23)

	remove()
	_, err = s.Apply(ctx, signer.ApplyOptions{}, proxytest.ZoneFile(t, "example.com", zoneText(1)).WithDNSSEC(0))
	want(t, err, nil)
	wantSerial(t, tree, 24)

	remove()
	got := tree.Apply("example.com", zoneText(3, presignature))
	if got.Serial != 3 || len(got.Warnings) != 1 || !strings.Contains(got.Warnings[0], "removed at serial 24") {
		t.Errorf("a presigned zone came back at %d with %q", got.Serial, got.Warnings)
	}
}

func TestASerialOutlastsItsOwner(t *testing.T) {
	tree := proxytest.New(t)
	operator, ctx := tree.Root.Signer, t.Context()
	keys, err := signer.EnsureKeys(t.TempDir())
	want(t, err, nil)
	owner := signer.New(keys, tree.Root.NewClient())
	id, err := owner.KeyspaceID(ctx, "example.com")
	want(t, err, nil)
	remove := func() {
		t.Helper()
		_, err := operator.RemoveZone(ctx, "example.com")
		want(t, err, nil)
	}
	applyAndAdmit := func() {
		t.Helper()
		_, err := owner.Apply(ctx, signer.ApplyOptions{}, proxytest.ZoneFile(t, "example.com", zoneText(1)))
		want(t, err, signer.ErrNotOperator)
		_, err = operator.Admit(ctx, "example.com", id)
		want(t, err, nil)
	}

	tree.Apply("example.com", zoneText(50))
	remove()
	_, err = operator.Admit(ctx, "example.com", id)
	want(t, err, nil)
	applyAndAdmit()
	wantSerial(t, tree, 51)

	remove()
	tree.Apply("example.com", zoneText(1))
	wantSerial(t, tree, 52)

	// The other owner's keyspace still holds serial 51.
	remove()
	_, err = operator.Admit(ctx, "example.com", id)
	wantMessage(t, err, "removed at serial 52")
	applyAndAdmit()
	wantSerial(t, tree, 53)

	_, _, err = owner.SetPolicy(ctx, "example.com", func(p *keyspace.Policy) error { return p.Set("access", "private") })
	want(t, err, nil)
	removed, err := operator.RemoveZone(ctx, "example.com")
	if err != nil || len(removed.Warnings) != 1 {
		t.Errorf("removing an unreadable zone gives %q, %v", removed.Warnings, err)
	}
}

func TestBumpLeavesSerialsThatAreChosenElsewhere(t *testing.T) {
	tree := proxytest.New(t)
	s, ctx := tree.Root.Signer, t.Context()
	tree.Apply("example.com", zoneText(7, presignature))
	_, err := s.BumpSerial(ctx, "example.com", 100)
	wantMessage(t, err, "presigned, so its serial stays at 7")
	wantSerial(t, tree, 7)
	for _, step := range []uint32{0, 1 << 31} {
		_, err = s.BumpSerial(ctx, "example.com", step)
		wantMessage(t, err, "give a step")
	}

	p := newScriptedPrimary(t)
	p.offer("2", "", "2; @ NS ns; x TXT a; 2")
	r := newDaemonRig(t).start(followConfig(p, false))
	r.await("x.dyn.example. TXT", `"a"`)
	_, err = r.Root.Signer.BumpSerial(ctx, "dyn.example", 100)
	wantMessage(t, err, "follows a primary, so its serial stays at 2")

	// Once it is edited here, the serial is ours.
	_, err = r.Root.Signer.Set(ctx, record("x.dyn.example TXT b"))
	want(t, err, nil)
	got, err := r.Root.Signer.BumpSerial(ctx, "dyn.example", 100)
	if err != nil || got.Serial != 103 {
		t.Errorf("got serial %d, %v", got.Serial, err)
	}
}

func TestUpdateSkipsZero(t *testing.T) {
	r := newDaemonRig(t).start(updates())
	for _, step := range []struct{ update, serial string }{
		{"add @ SOA ns admin 2147483648 7200 3600 1209600 60", "2147483648"},
		{"add @ SOA ns admin 4294967295 7200 3600 1209600 60", "4294967295"},
		{"add x TXT wrap", "1"},
		{"add @ SOA ns admin 2147483649 7200 3600 1209600 60", "1"}, // 2^31 apart is not greater
	} {
		if rcode := r.send("udp", "all", script(step.update)); rcode != "NOERROR" {
			t.Fatal(step.update, rcode)
		}
		if got := r.served("dyn.example. SOA"); strings.Fields(got)[2] != step.serial {
			t.Errorf("%s gives %s", step.update, got)
		}
	}
}
