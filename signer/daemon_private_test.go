package signer_test

import (
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
)

func TestDaemonUpdatesAPrivateZoneAndShowsStrangersNothing(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t).start(updates())
	_, _, err := r.Root.Signer.SetPolicy(t.Context(), "dyn.example", func(p *keyspace.Policy) error { return p.Set("access", "private") })
	if err != nil {
		t.Fatal(err)
	}
	soa := new(dns.Msg).SetQuestion("dyn.example.", dns.TypeSOA)
	for _, step := range []struct {
		key   string
		m     *dns.Msg
		rcode string
	}{
		{"all", script("add new A 192.0.2.7"), "NOERROR"},
		{"all", script("is new A 192.0.2.7; delname new"), "NOERROR"},
		{"all", soa, "NOERROR"},
		{"", soa, "REFUSED"},
	} {
		if got := r.send("tcp", step.key, step.m); got != step.rcode {
			t.Errorf("key %q got %s, want %s, for %v", step.key, got, step.rcode, step.m)
		}
	}
}
