package signer_test

import (
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/testing/proxytest"
)

// miekg/dns drops the backslash when it unpacks and packs a CAA.
func TestEditKeepsOtherRecordsExact(t *testing.T) {
	tree := proxytest.New(t)
	const exact = `\# 10 00056973737565615c62`
	tree.Apply("example.com", zoneText(1, "www CAA "+exact))
	added, err := tree.Root.Signer.Add(t.Context(), record("www.example.com CAA 0 issue other"))
	want(t, err, nil)
	if got := summary(added.Diff); got != `+60 0 issue "other"` {
		t.Errorf("add made the changes %s", got)
	}
	if got := zonefile.Format(lookup(t, tree.Root, "www.example.com", dns.TypeCAA)[0]); !strings.HasSuffix(got, exact) {
		t.Errorf("the record reads as %s", got)
	}
	_, err = tree.Root.Signer.Delete(t.Context(), record("www.example.com CAA "+exact))
	want(t, err, nil)
	if left := lookup(t, tree.Root, "www.example.com", dns.TypeCAA); len(left) != 1 {
		t.Errorf("delete left %v", left)
	}
}

func TestHiddenRecordsDrawAWarning(t *testing.T) {
	tree := proxytest.New(t)
	tree.Apply("example.com", zoneText(1, "sub NS ns.sub", "old DNAME example.net."))
	tree.Apply(".", zoneText(1, "org NS ns.org"))
	for line, warning := range map[string]string{
		"a.b.SUB.example.com TXT x":      "the NS record on SUB.example.com. hides it",
		"sub.example.com TXT x":          "the NS record on sub.example.com. hides it",
		"a.old.example.com A 192.0.2.1":  "the DNAME record on old.example.com. hides it",
		"a.org TXT x":                    "the NS record on org. hides it",
		"ns.sub.example.com A 192.0.2.1": "",
		"old.example.com TXT x":          "",
		"example.com TXT x":              "",
		". TXT x":                        "",
	} {
		result, err := tree.Root.Signer.Set(t.Context(), record(line))
		want(t, err, nil)
		if got := strings.Join(result.Warnings, "\n"); !strings.HasSuffix(got, warning) || warning == "" && got != "" {
			t.Errorf("%s: got warning %q, want %q", line, got, warning)
		}
	}
}
