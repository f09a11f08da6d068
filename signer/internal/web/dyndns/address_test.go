package dyndns

import (
	"net/http"
	"slices"
	"testing"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

func TestTheCallersAddress(t *testing.T) {
	for _, c := range []struct{ peer, forwarded, want string }{
		{"192.0.2.7:1", "192.0.2.66", "192.0.2.7"},
		{"[::ffff:10.0.0.7]:1", "", "10.0.0.7"},
		{"[::1]:1", "192.0.2.66,2001:db8::7", "2001:db8::7"},
		{"127.0.0.1:1", "127.0.0.1", ""},
		{"127.0.0.1:1", "192.0.2.66, unknown", ""},
		{"[fe80::1%eth0]:1", "", ""},
	} {
		addrs, err := callerOf(&http.Request{RemoteAddr: c.peer, Header: http.Header{"X-Forwarded-For": {c.forwarded}}})
		if got := joinAddresses(addrs); got != c.want || (err != nil) != (c.want == "") {
			t.Errorf("%+v gives %q, %v", c, got, err)
		}
	}
}

func FuzzAddresses(f *testing.F) {
	for _, seed := range []string{"192.0.2.1,2001:db8::1", ",::ffff:192.0.2.1 192.0.2.1", "fe80::1%eth0", "::"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, list string) {
		addrs, err := parseAddresses(list)
		if err != nil {
			return
		}
		if again, err := parseAddresses(joinAddresses(addrs)); err != nil || !slices.Equal(again, addrs) {
			t.Fatalf("%v reads back as %v, %v", addrs, again, err)
		}
		ops, err := setAddresses("a.example.", addrs)
		if err != nil || len(ops) > len(addrs) {
			t.Fatalf("%v gives %v, %v", addrs, ops, err)
		}
		for _, op := range ops {
			if _, err := rrset.Decode(op.Key, op.Value); err != nil {
				t.Fatal(err)
			}
		}
	})
}
