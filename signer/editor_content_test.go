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
	"github.com/loko-dns/loko/signer"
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

// Or else a proxy could send it again once signing is off, after the editor was told that it had failed.
func TestAnEditThatSigningRefusesIsNotJudgedAgain(t *testing.T) {
	r := newEditorRig(t)
	r.runSigner(r.Root.APIURL(), nil)
	key := fuzztest.Must(edit.ParseKey(r.addEditor(signer.Editor{Name: "apex", Allow: []string{"example.com"}})))
	op := edit.Op{Kind: edit.Delete, Key: fuzztest.Must(rrset.Key("example.com.", dns.TypeDNSKEY))}
	signed := fuzztest.Must(key.Sign(r.zone, edit.Edit{Ops: []edit.Op{op}}, time.Now().Add(time.Minute)))
	state, serial := fuzztest.Must(r.Root.Client.Read(t.Context(), r.zone, strict)), serialOf(t, r.Root)
	v := fuzztest.Must(edit.CheckVerdict(state, signed.Hash, fuzztest.Must(r.post(signed.Bytes()))))
	if wantMessage(t, v.Err, "belong to its DNSSEC signing"); v.Changed || serialOf(t, r.Root) != serial {
		t.Errorf("the zone has changed: %+v", v)
	}
	want(t, errorOf(r.post(signed.Bytes())), edit.ErrRepeated)
}

func TestAnEditOfAFollowedZoneIsRefusedForGood(t *testing.T) {
	r := newEditorRig(t)
	follow := signer.FollowedZone{Zone: "example.com", Primary: r.edge.DNSAddrs()[0].String()} // which refuses transfers
	r.runSignerWith(r.Root.APIURL(), signer.DaemonConfig{Listen: "127.0.0.1:0", Follow: []signer.FollowedZone{follow}})
	signed := adding(fuzztest.Must(edit.ParseKey(r.addEditor(alice))), r.zone, "a.lab.example.com.", time.Minute)
	state := fuzztest.Must(r.Root.Client.Read(t.Context(), r.zone, strict))
	v := fuzztest.Must(edit.CheckVerdict(state, signed.Hash, fuzztest.Must(r.post(signed.Bytes()))))
	wantMessage(t, v.Err, "follows a primary")
	want(t, errorOf(r.post(signed.Bytes())), edit.ErrRepeated)
	r.wantServed("a.lab.example.com.", 0)
}
