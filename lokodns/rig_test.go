package lokodns_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/libdns/libdns"
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/lokodns"
	"github.com/loko-dns/loko/signer"
)

const (
	zone = "example.com."
	apex = "$TTL 3600\n@ SOA ns.example.net. admin 1 2h 1h 2w 5m\n@ NS ns.example.net.\n"
)

// A rig is a root, an edge, and a provider that has the zone's working key alone.
type rig struct {
	*lokodns.Provider
	t    *testing.T
	tree *proxytest.Tree
	edge *proxytest.Proxy
}

func newRig(t *testing.T, lines ...string) *rig {
	t.Helper()
	r := &rig{t: t, tree: proxytest.New(t)}
	r.edge = r.tree.Join(r.tree.Root)
	r.tree.Apply(zone, apex+strings.Join(lines, "\n")+"\n")
	r.Provider = r.newProvider()
	return r
}

// newProvider configures one from JSON, with a key that retires all earlier ones.
func (r *rig) newProvider() *lokodns.Provider {
	r.t.Helper()
	key, _, err := r.tree.Root.Signer.Rotate(r.t.Context(), zone)
	check(r.t, err)
	keys, p := r.t.TempDir(), new(lokodns.Provider)
	check(r.t, signer.Import(keys, key))
	check(r.t, json.Unmarshal(fmt.Appendf(nil, `{"server": %q, "keys": %q, "tree": "%s"}`, r.tree.Root.APIURL(), keys, r.tree.Root.Tree()), p))
	return p
}

func (r *rig) version() uint64 {
	r.t.Helper()
	answer, err := r.tree.Root.Client.Lookup(r.t.Context(), zone, dns.TypeSOA, keyspace.Level{})
	check(r.t, err)
	return answer.Head.Version
}

// query asks the edge over DNS, once: a write has returned only when it is there.
func (r *rig) query(name string, rrtype uint16) []dns.RR {
	r.t.Helper()
	question := new(dns.Msg).SetQuestion(libdns.AbsoluteName(name, zone), rrtype).SetEdns0(1232, true)
	reply, _, err := (&dns.Client{Net: "tcp"}).ExchangeContext(r.t.Context(), question, r.edge.DNSAddrs()[0].String())
	check(r.t, err)
	if !reply.Authoritative {
		r.t.Fatalf("the edge answers %v", reply)
	}
	return reply.Answer
}

// wantServed compares an RRset at the edge with lines of "TTL DATA".
func (r *rig) wantServed(name string, rrtype uint16, want ...string) {
	r.t.Helper()
	var got []string
	for _, rr := range r.query(name, rrtype) {
		if h := rr.Header(); h.Rrtype == rrtype {
			got = append(got, fmt.Sprint(h.Ttl, " ", strings.TrimPrefix(rr.String(), h.String())))
		}
	}
	wantLines(r.t, got, want)
}

// returns gives a check that a call returns lines of "NAME TTL TYPE DATA".
func (r *rig) returns(want ...string) func([]libdns.Record, error) {
	return func(records []libdns.Record, err error) {
		r.t.Helper()
		check(r.t, err)
		var got []string
		for _, record := range records {
			rr := record.RR()
			got = append(got, fmt.Sprint(rr.Name, " ", rr.TTL.Seconds(), " ", rr.Type, " ", rr.Data))
		}
		wantLines(r.t, got, want)
	}
}

func wantLines(t *testing.T, got, want []string) {
	t.Helper()
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func list(records ...libdns.Record) []libdns.Record { return records }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
