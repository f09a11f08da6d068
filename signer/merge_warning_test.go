package signer_test

import (
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/signer"
)

func wantWarning(t *testing.T, r signer.Result, has, lacks string) {
	t.Helper()
	if all := strings.Join(r.Warnings, "\n"); !strings.Contains(all, has) || strings.Contains(all, lacks) {
		t.Errorf("want a warning with %q and none with %q, got %q", has, lacks, r.Warnings)
	}
}

func TestOthersRecordsNeverGoInSilence(t *testing.T) {
	t.Parallel()
	tree, ctx := proxytest.New(t), t.Context()
	as := func(name string) *signer.Signer { return fuzztest.Must(tree.Root.Signer.As(name, "")) }
	file := func(lines ...string) *signer.ZoneFile {
		return proxytest.ZoneFile(t, "example.com", zoneText(1, lines...)).WithSource("git")
	}
	merge := func(lines ...string) signer.Result {
		return fuzztest.Must(as("ci").Apply(ctx, signer.ApplyOptions{}, file(lines...).WithMerge("")))[0]
	}
	merge("@ TXT spf1", "own A 192.0.2.1")
	for _, line := range []string{
		"example.com TXT verify", "scope.example.com A 192.0.2.2", "pc.dhcp.example.com A 192.0.2.3", "ns.dhcp.example.com A 192.0.2.4",
	} {
		fuzztest.Must(as("bob").Add(ctx, record(line)))
	}
	merge("@ TXT spf2", "own A 192.0.2.1", "scope 300 A 192.0.2.2")

	// The last to write the TXT RRset was not who wrote this record of it.
	wantWarning(t, fuzztest.Must(as("ci").Plan(ctx, file("@ TXT spf2"))), `key holder bob: example.com. 60 IN TXT "verify"`, "key holder ci")

	next := []string{"@ TXT spf2", "dhcp NS ns.dhcp"}
	for _, r := range []signer.Result{fuzztest.Must(as("ci").Plan(ctx, file(next...).WithMerge(""))), merge(next...)} {
		wantWarning(t, r, "written by key holder bob: scope.example.com.", "own.example.com.")
		wantWarning(t, r, "no longer answered: pc.dhcp.example.com. A", "ns.dhcp.example.com. A")
	}

	fuzztest.Must(as("bob").Add(ctx, record("a.lab.example.com TXT x")))
	wantWarning(t, fuzztest.Must(as("ci").Set(ctx, record("lab.example.com DNAME example.org."))), "a.lab.example.com. TXT", "dhcp")
}

func TestARefusedRemovalChangesNoOtherZone(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	merge := func(author string, com, org string) error {
		s := fuzztest.Must(tree.Root.Signer.As(author, ""))
		_, err := s.Apply(t.Context(), signer.ApplyOptions{},
			proxytest.ZoneFile(t, "example.com", zoneText(1, com)).WithMerge(""),
			proxytest.ZoneFile(t, "example.org", zoneText(1, org)).WithMerge(""))
		return err
	}
	want(t, merge("alice", "", "old A 192.0.2.1"), nil)
	wantMessage(t, merge("bob", "new A 192.0.2.2", ""), "was last merged by key holder alice")
	if serial := serialOf(t, tree.Root); serial != 1 {
		t.Errorf("the other zone has changed, to serial %d", serial)
	}
}
