package grant

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
)

func TestZonesThatARuleReaches(t *testing.T) {
	origins := []string{"com.", "example.com.", "lab.example.com.", "x.lab.example.com.", "example.org."}
	for text, want := range map[string]string{
		"www.example.com":                    "example.com.",
		"LAB.example.com A":                  "lab.example.com.",
		"*.lab.example.com":                  "lab.example.com. x.lab.example.com.",
		"_acme-challenge.**.example.com TXT": "example.com. lab.example.com. x.lab.example.com.",
		"a.example.org,b.other.com":          "com. example.org.",
		"lab.example.com NS DS":              "example.com. lab.example.com.",
		"**.x.lab.example.com DS":            "lab.example.com. x.lab.example.com.",
		"*.x.lab.example.com DS":             "x.lab.example.com.",
		"www.example.com,example.org DS":     "example.com. example.org.",
		"a.example.org,www":                  "",
	} {
		zones, err := fuzztest.Must(ParseRule(text)).Zones(origins)
		if got := strings.Join(zones, " "); got != want || (err != nil) != (want == "") {
			t.Errorf("%s reaches %q, %v; want %q", text, got, err, want)
		}
	}
}

func TestJudge(t *testing.T) {
	tree, zone, now := keyspace.ID{1}, keyspace.ID{2}, time.Unix(2e9, 0)
	alice := fuzztest.Must(edit.NewKey(tree, "alice"))
	public := alice.Public()
	stored := fuzztest.Must(Editor{
		Name: "alice", PublicKey: public[:], Rules: Rules{fuzztest.Must(ParseRule("*.lab.example"))}, Expires: now.Add(time.Minute),
	}.Edit())
	judge := Judge{Tree: tree, Keyspace: zone, Entries: fuzztest.Must(keyspace.Tree{}.Apply([]keyspace.Edit{stored})), Now: now}
	deleting := func(key edit.Key, id keyspace.ID, life time.Duration, keys ...[]byte) *edit.Signed {
		var e edit.Edit
		for _, key := range keys {
			e.Ops = append(e.Ops, edit.Op{Kind: edit.Delete, Key: key})
		}
		return fuzztest.Must(key.Sign(id, e, now.Add(life)))
	}
	key := func(name string, rrtype uint16) []byte { return fuzztest.Must(rrset.Key(name, rrtype)) }
	inside, elsewhere := key("a.lab.example.", dns.TypeA), alice
	elsewhere.Tree = keyspace.ID{3}
	later := judge
	later.Now = now.Add(time.Minute)

	for _, c := range []struct {
		got, want error
		reason    string
	}{
		{judge.Check(deleting(alice, zone, time.Minute, inside)), nil, ""},
		{judge.Check(deleting(alice, zone, time.Minute, inside, key("www.example.", dns.TypeA))), edit.ErrNotGranted, "allows '*.lab.example'"},
		{judge.Check(deleting(alice, zone, time.Minute, key("a.lab.example.", dns.TypeNS))), edit.ErrNotGranted, "must be named"},
		{judge.Check(deleting(alice, zone, time.Minute, key("a.lab.example.", dns.TypeANY))), edit.ErrNotGranted, "only records"},
		{judge.Check(deleting(alice, zone, time.Minute, append([]byte{rrset.ClassSteering}, inside[1:]...))), edit.ErrNotGranted, "only records"},
		{judge.Check(deleting(alice, zone, time.Minute, stored.Key)), edit.ErrNotGranted, "only records"},
		{judge.Check(deleting(alice, zone, time.Minute, keyspace.PolicySpan().From)), edit.ErrNotGranted, "only records"},
		{judge.Check(deleting(alice, zone, time.Minute, keyspace.PlainKey("a"))), edit.ErrNotGranted, "--allow-kv"},
		{judge.Check(deleting(fuzztest.Must(edit.NewKey(tree, "alice")), zone, time.Minute)), edit.ErrNotGranted, "another key"},
		{judge.Check(deleting(fuzztest.Must(edit.NewKey(tree, "bob")), zone, time.Minute)), edit.ErrNotGranted, "not an editor"},
		{later.Check(deleting(alice, zone, 2*time.Minute)), edit.ErrNotGranted, "expired at"},
		{judge.Check(deleting(alice, zone, 0)), edit.ErrExpired, "check the clocks"},
		{judge.Check(deleting(alice, zone, time.Hour)), edit.ErrExpired, "may live for"},
		{judge.Check(deleting(alice, tree, time.Minute)), edit.ErrMisdirected, "for keyspace"},
		{judge.Check(deleting(elsewhere, zone, time.Minute)), edit.ErrMisdirected, "for tree"},
	} {
		if !errors.Is(c.got, c.want) || c.got != nil && !strings.Contains(c.got.Error(), c.reason) {
			t.Errorf("got %v, want %v with %q", c.got, c.want, c.reason)
		}
	}
}

func FuzzEditor(f *testing.F) {
	f.Add([]byte(`{"key":"AQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQE=","allow":["a.**.example,b.example TXT,a"],"entries":true}`))
	f.Fuzz(func(t *testing.T, value []byte) {
		e, ok := Parse(editorKey("alice"), value)
		if !ok {
			if e.Permit(keyspace.PlainKey("a")) == nil || len(e.Rules) > 0 {
				t.Error("a grant that cannot be read allows something")
			}
			return
		}
		stored, err := e.Edit()
		if again, ok := Parse(stored.Key, stored.Value); err == nil && (!ok || again.Rules.String() != e.Rules.String()) {
			t.Errorf("%+v became %+v", e, again)
		}
		for _, rule := range e.Rules {
			_, _ = rule.Zones([]string{"example."})
		}
	})
}
