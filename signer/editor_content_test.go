package signer_test

import (
	"crypto/sha256"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
)

// No command makes these, but an editor can sign what it likes.
func TestTheSignerRefusesWhatNoCommandWouldSend(t *testing.T) {
	r := newEditorRig(t)
	r.runSigner(r.Root.APIURL(), nil)
	key := fuzztest.Must(edit.ParseKey(r.addEditor(alice)))
	const name = "a.lab.example.com."
	add := func(rrtype uint16, ttl uint32, hex string) edit.Op {
		h := dns.RR_Header{Name: name, Rrtype: rrtype, Class: dns.ClassINET, Ttl: ttl}
		entry := fuzztest.Must(rrset.Encode([]dns.RR{&dns.RFC3597{Hdr: h, Rdata: hex}}))
		return edit.Op{Kind: edit.Add, Key: entry.Key, Value: entry.Value}
	}
	good := add(dns.TypeA, 60, "c0000207")
	absent := edit.Condition{Key: good.Key, Digest: sha256.Sum256(nil)}
	state := fuzztest.Must(r.Root.Client.Read(t.Context(), r.zone, strict))
	judge := func(e edit.Edit) error {
		signed := fuzztest.Must(key.Sign(r.zone, e, time.Now().Add(time.Minute)))
		return fuzztest.Must(edit.CheckVerdict(state, signed.Hash, fuzztest.Must(r.post(signed.Bytes())))).Err
	}
	for _, c := range []struct {
		edit   edit.Edit
		reason string
	}{
		{edit.Edit{Conditions: []edit.Condition{absent, absent}}, "two conditions on " + name},
		{edit.Edit{Ops: []edit.Op{good, add(dns.TypeTXT, 60, "0561")}}, "not valid TXT data"},
		{edit.Edit{Ops: []edit.Op{good, add(dns.TypeTXT, 60, "")}}, "not valid TXT data"},
		{edit.Edit{Ops: []edit.Op{add(dns.TypeA, 1<<31, "c0000207")}}, "TTL"},
		{edit.Edit{Ops: []edit.Op{good, good}}, "two operations on " + name},
	} {
		if err := judge(c.edit); !errors.Is(err, edit.ErrInvalid) || !strings.Contains(err.Error(), c.reason) {
			t.Errorf("got %v, want %q", err, c.reason)
		}
	}
	r.wantServed(name, 0)
	// Data of an unknown type passes, as does a CAA record with a backslash, which miekg/dns would alter.
	want(t, judge(edit.Edit{Ops: []edit.Op{good, add(65280, 60, ""), add(dns.TypeCAA, 60, "0001615c")}}), nil)
	r.wantServed(name, 1)
}
