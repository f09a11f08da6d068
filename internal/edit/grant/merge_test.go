package grant_test

import (
	"errors"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/keyspace"
)

func TestBaseIsHeldToTheGrant(t *testing.T) {
	tree, zone := keyspace.ID{1}, keyspace.ID{2}
	key, _ := edit.NewKey(tree, "lab")
	public := key.Public()
	rule, _ := grant.ParseRule("**.lab.example")
	entry, _ := grant.Editor{Name: "lab", PublicKey: public[:], Rules: grant.Rules{rule}}.Edit()
	entries, _ := keyspace.Tree{}.Apply([]keyspace.Edit{entry})
	merge := func(by, name string, onlySeen bool) []edit.Op {
		key, _ := rrset.Key(name, dns.TypeA)
		return base.Update{
			Source: "git", Author: author.Author{Kind: author.Editor, Name: by},
			Sets: []base.Set{{Key: key, Records: []base.Digest{{1}}, OnlySeen: onlySeen}},
		}.Ops()
	}
	for name, c := range map[string]struct {
		ops  []edit.Op
		want error
	}{
		"its own":            {merge("lab", "a.lab.example.", false), nil},
		"another's, seen":    {merge("lab", "www.example.", true), nil},
		"another's":          {merge("lab", "www.example.", false), edit.ErrNotGranted},
		"as another":         {merge("ci", "a.lab.example.", false), edit.ErrNotGranted},
		"with no source":     {merge("lab", "www.example.", true)[1:], keyspace.ErrMalformed},
		"the head as a put":  {edit.Storing(keyspace.Edit{Key: base.Source("git").HeadSpan().From}), edit.ErrNotGranted},
		"the last file note": {edit.Storing(keyspace.Edit{Key: []byte(zonefile.DigestKey)}), edit.ErrNotGranted},
	} {
		signed, err := key.Sign(zone, edit.Edit{Ops: c.ops}, time.Now().Add(edit.Lifetime))
		if err == nil {
			err = grant.Judge{Tree: tree, Keyspace: zone, Entries: entries, Now: time.Now()}.Check(signed)
		}
		if !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}
