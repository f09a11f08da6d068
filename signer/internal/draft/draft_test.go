package draft_test

import (
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/draft"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestOnlyRewriteCountsSpelling(t *testing.T) {
	const name = "www.example."
	alias := func(data string) []dns.RR { return []dns.RR{must(dns.NewRR(name + " " + data))} }
	stored := must(rrset.Encode(alias("60 CNAME host.example.")))
	tree := must(keyspace.Tree{}.Apply([]keyspace.Edit{{Key: stored.Key, Value: stored.Value}}))
	for data, want := range map[string]struct{ put, rewrite int }{
		"60 CNAME host.example.":  {0, 0},
		"60 CNAME HOST.example.":  {0, 1},
		"30 CNAME host.example.":  {1, 1},
		"60 CNAME other.example.": {1, 1},
	} {
		d := draft.New("example.", tree)
		err := d.Put(map[string]draft.Sets{name: {dns.TypeCNAME: alias(data)}})
		if err != nil || len(d.Edits()) != want.put {
			t.Errorf("Put of %s: %d edits, %v; want %d", data, len(d.Edits()), err, want.put)
		}
		d = draft.New("example.", tree)
		err = d.Rewrite(map[string]draft.Sets{name: {dns.TypeCNAME: alias(data)}})
		edits := d.Edits()
		if err != nil || len(edits) != want.rewrite {
			t.Errorf("Rewrite to %s: %d edits, %v; want %d", data, len(edits), err, want.rewrite)
		}
	}
}
