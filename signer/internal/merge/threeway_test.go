package merge

import (
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/patch"
)

// value returns the RRset that is written "TTL DATA...", or none for "".
func value(t *testing.T, rrtype, text string) []byte {
	t.Helper()
	if text == "" {
		return nil
	}
	words := strings.Fields(text)
	var records []dns.RR
	for _, data := range words[1:] {
		rr, err := dns.NewRR(strings.Join([]string{"www.example.", words[0], rrtype, data}, " "))
		if err != nil {
			t.Fatal(err)
		}
		records = append(records, rr)
	}
	entry, err := rrset.Encode(records)
	if err != nil {
		t.Fatal(err)
	}
	return entry.Value
}

// The records alone are held to a model by package signer's tests. These cases add TTLs, types and case.
func TestOneRRset(t *testing.T) {
	for _, c := range []struct {
		rrtype, base, file, zone string
		onlySeen                 bool
		// The result, and if that is a conflict settled for the zone, the result for the file.
		want, conflict, forFile string
	}{
		{rrtype: "TXT", base: "60 a", file: "30 a", zone: "60 a b", want: "30 a b"},
		{rrtype: "TXT", base: "60 a", file: "60 b", zone: "30 a", want: "30 b"},
		{rrtype: "TXT", base: "60 a", file: "30 a", zone: "30 a b", want: "30 a b"},
		{rrtype: "TXT", base: "60 a", file: "", zone: "30 a b", want: "30 b"},
		{rrtype: "TXT", base: "60 a", file: "60 a b", zone: "", want: "60 b"},
		{rrtype: "TXT", base: "60 a", file: "30 a b", zone: "90 a c", want: "90 a b c", conflict: "TTL", forFile: "30 a b c"},
		{rrtype: "TXT", base: "60 a", file: "", zone: "30 a", want: "30 a", conflict: "file deletes", forFile: ""},
		{rrtype: "TXT", base: "60 a", file: "30 a", zone: "", want: "", conflict: "file changes", forFile: "30 a"},
		{rrtype: "TXT", base: "", file: "30 a", zone: "60 b", want: "30 a b"},
		{rrtype: "TXT", base: "60 a", onlySeen: true, file: "60 a", zone: "60 b", want: "60 b"},
		{rrtype: "TXT", base: "60 a", onlySeen: true, file: "", zone: "60 a", want: "60 a"},
		{rrtype: "TXT", base: "60 a", onlySeen: true, file: "60 b", zone: "60 a", want: "60 a b"},
		{rrtype: "CNAME", base: "", file: "60 a.", zone: "60 b.", want: "60 b.", conflict: "only one", forFile: "60 a."},
		{rrtype: "CNAME", base: "", file: "60 A.", zone: "60 a.", want: "60 a."},
		{rrtype: "CNAME", base: "60 A.", file: "60 b.", zone: "60 a.", want: "60 b."},
	} {
		key, _ := rrset.Key("www.example.", dns.StringToType[c.rrtype])
		stored := value(t, c.rrtype, c.zone)
		zone, _ := keyspace.Tree{}.Apply([]keyspace.Edit{{Key: key, Value: stored, Delete: stored == nil}})
		d := patch.Difference{
			Entry: keyspace.Entry{Key: key, Value: value(t, c.rrtype, c.file)},
			Base:  base.SetOf(key, value(t, c.rrtype, c.base)),
		}
		d.Base.OnlySeen = c.onlySeen
		for _, prefer := range []apply.Side{apply.ZoneSide, apply.FileSide} {
			o, err := mergeInto("example.", zone, []patch.Difference{d}, prefer)
			got, want, reason := stored, c.want, ""
			if len(o.sets) > 0 {
				got = o.sets[0].After
			}
			if len(o.conflicts) > 0 {
				reason = o.conflicts[0].reason
			}
			if c.conflict != "" && prefer == apply.FileSide {
				want = c.forFile
			}
			rightReason := (reason == "") == (c.conflict == "") && strings.Contains(reason, c.conflict)
			if err != nil || string(got) != string(value(t, c.rrtype, want)) || !rightReason {
				lines, _ := patch.Lines(key, got)
				t.Errorf("%+v, for the %s: got %q, conflict %q, %v", c, prefer, lines, reason, err)
			}
		}
	}
}

func TestFileThatWinsAtANameTakesOnlyTheRRsetsInConflict(t *testing.T) {
	const origin = "www.example."
	var zone keyspace.Tree
	var changed []patch.Difference
	for _, c := range []struct{ rrtype, base, file, zone string }{
		{"NS", "60 a. b.", "60 a.", "60 b."}, // none would be left
		{"TXT", "60 old", "60 new", "60 old token"},
	} {
		key, _ := rrset.Key(origin, dns.StringToType[c.rrtype])
		zone, _ = zone.Apply([]keyspace.Edit{{Key: key, Value: value(t, c.rrtype, c.zone)}})
		changed = append(changed, patch.Difference{
			Entry: keyspace.Entry{Key: key, Value: value(t, c.rrtype, c.file)},
			Base:  base.SetOf(key, value(t, c.rrtype, c.base)),
		})
	}
	rr, _ := dns.NewRR(origin + " 60 SOA a. admin. 1 2 3 4 5")
	soa, _ := rrset.Encode([]dns.RR{rr})
	zone, _ = zone.Apply([]keyspace.Edit{{Key: soa.Key, Value: soa.Value}})

	o, err := mergeInto(origin, zone, changed, apply.FileSide)
	if err != nil || len(o.conflicts) != 1 || len(o.sets) != 2 {
		t.Fatalf("got %d conflicts, %d changes and %v", len(o.conflicts), len(o.sets), err)
	}
	for i, want := range [][]byte{value(t, "NS", "60 a."), value(t, "TXT", "60 new token")} {
		if s := o.sets[i]; string(s.After) != string(want) {
			lines, _ := patch.Lines(s.Key, s.After)
			t.Errorf("got %q", lines)
		}
	}
}
