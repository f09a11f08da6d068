package signer_test

import (
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/proxytest"
)

func TestEditIsOneChangeOrNone(t *testing.T) {
	tree := proxytest.New(t)
	before := tree.Apply("example.com", zoneText(1, "a A 192.0.2.1", "sub NS ns.example.net."))
	adding := func(line string) func(string, []dns.RR) []dns.RR {
		return func(name string, records []dns.RR) []dns.RR {
			rr, err := dns.NewRR(strings.Replace(line, "@", name, 1))
			want(t, err, nil)
			return append(records, rr)
		}
	}
	for _, c := range []struct{ name, line, refusal string }{
		{"a.example.com", "@ CNAME example.net.", "beside other data"},
		{"a.example.net", "@ TXT x", "outside zone"},
		{"a.example.com", "other.example.com. TXT x", "list that name"},
		{"a.example.com", "@ NSEC example.com. A", "come from signing"},
	} {
		_, err := tree.Root.Signer.Edit(t.Context(), "example.com", []string{"0.example.com", c.name}, adding(c.line))
		if err == nil || !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%s at %s: got %v, want %q", c.line, c.name, err, c.refusal)
		}
	}

	names := []string{"x.sub.example.com", "A.example.com", "a.example.com."}
	result, err := tree.Root.Signer.Edit(t.Context(), "example.com", names, adding("@ TXT x"))
	want(t, err, nil)
	if added, removed := result.Diff.Count(); added != 2 || removed != 0 || result.Version != before.Version+1 || result.Serial != 2 {
		t.Errorf("version %d, serial %d: %s", result.Version, result.Serial, summary(result.Diff))
	}
	if len(result.Warnings) != 1 || !strings.HasPrefix(result.Warnings[0], "x.sub.example.com. TXT is kept but never answered") {
		t.Errorf("warnings: %q", result.Warnings)
	}
}
