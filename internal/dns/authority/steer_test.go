package authority

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
)

type rule struct {
	record, region, subnets string
	weight                  uint16
}

func steeringEdit(t *testing.T, rules ...rule) (e keyspace.Edit) {
	var candidates []rrset.Candidate
	var rrtype uint16
	for _, r := range rules {
		records := zonetest.Parse(t, zonetest.Origin, r.record)
		plain := zonetest.Edits(t, records)[0]
		c := rrset.Candidate{Region: r.region, Weight: r.weight, Value: plain.Value}
		for subnet := range strings.FieldsSeq(r.subnets) {
			c.Subnet = append(c.Subnet, netip.MustParsePrefix(subnet))
		}
		e.Key, rrtype, candidates = rrset.SteeringKey(plain.Key), records[0].Header().Rrtype, append(candidates, c)
	}
	var err error
	if e.Value, err = rrset.EncodeSteering(rrtype, candidates); err != nil {
		t.Fatal(err)
	}
	return e
}

// steered returns the last record's data, and the scope if a subnet was sent.
func steered(t *testing.T, z *Zone, l *Lookup, name, subnet string) string {
	query := new(dns.Msg).SetQuestion(name+"."+zonetest.Origin, dns.TypeA).SetEdns0(1232, false)
	if p, err := netip.ParsePrefix(subnet); err == nil {
		family := map[bool]uint16{true: 1, false: 2}[p.Addr().Is4()]
		query.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_SUBNET{
			Code: dns.EDNS0SUBNET, Family: family, SourceNetmask: uint8(p.Bits()), Address: p.Addr().AsSlice(),
		}}
	}
	packet, err := query.Pack()
	var q wire.Query
	var r wire.Response
	if err != nil || !q.Parse(packet) {
		t.Fatal(err)
	}
	r.Start(&q, nil, false)
	l.Answer(z, &q, &r)
	var m dns.Msg
	if err := m.Unpack(r.Finish()); err != nil {
		t.Fatal(err)
	}
	said := dns.Field(m.Answer[len(m.Answer)-1], 1)
	for _, option := range m.IsEdns0().Option {
		said += fmt.Sprintf(" /%d", option.(*dns.EDNS0_SUBNET).SourceScope)
	}
	return said
}

func TestSteering(t *testing.T) {
	plain := zonetest.Tree(t, zonetest.Parse(t, zonetest.Origin, zonetest.Example))
	tree := apply(t, plain,
		steeringEdit(t,
			rule{"www A 10.0.0.1", "eu", "", 1},
			rule{"www A 10.0.0.2", "", "198.51.0.0/16 2001:db8::/32", 1},
			rule{"www A 10.0.0.3", "", "198.51.100.0/24", 1},
			rule{"www A 10.0.0.4", "us", "", 0}),
		steeringEdit(t, rule{"*.wild A 10.0.0.5", "eu", "", 1}),
		steeringEdit(t, rule{"ns A 10.0.0.6", "", "0.0.0.0/0", 1}),
		steeringEdit(t, rule{"alias CNAME mail", "asia", "", 1}))
	unsteered := mustBuild(t, plain)
	for _, z := range []*Zone{mustBuild(t, tree), mustUpdate(t, unsteered, tree)} {
		for _, c := range []struct{ name, region, from, subnet, want string }{
			{"www", "", "203.0.113.1", "", "192.0.2.3"},
			{"www", "eu", "203.0.113.1", "", "10.0.0.1"},
			{"www", "us", "203.0.113.1", "", "192.0.2.3"},
			{"www", "eu", "198.51.100.9", "", "10.0.0.3"},
			{"www", "eu", "198.51.100.9", "203.0.113.0/24", "10.0.0.1 /5"},
			{"www", "eu", "198.51.100.9", "0.0.0.0/0", "10.0.0.1 /0"},
			{"www", "", "203.0.113.1", "198.51.100.0/24", "10.0.0.3 /24"},
			{"www", "", "203.0.113.1", "198.51.101.0/24", "10.0.0.2 /24"},
			{"www", "", "203.0.113.1", "198.51.200.0/24", "10.0.0.2 /17"},
			{"www", "", "203.0.113.1", "198.51.0.0/16", "10.0.0.2 /24"},
			{"www", "", "203.0.113.1", "2001:db8:1::/48", "10.0.0.2 /32"},
			{"ns", "", "203.0.113.1", "198.51.100.0/24", "10.0.0.6 /1"},
			{"ns", "", "203.0.113.1", "2001:db8:1::/48", "192.0.2.1 /1"},
			{"mail", "eu", "203.0.113.1", "198.51.100.0/24", "192.0.2.2 /0"},
			{"x.wild", "eu", "203.0.113.1", "", "10.0.0.5"},
			{"alias", "eu", "203.0.113.1", "198.51.100.0/24", "10.0.0.3 /24"},
			{"alias", "asia", "203.0.113.1", "", "192.0.2.2"},
		} {
			if got := steered(t, z, &Lookup{Region: c.region, Client: netip.MustParseAddr(c.from)}, c.name, c.subnet); got != c.want {
				t.Errorf("%+v: got %s", c, got)
			}
		}
		for _, z := range []*Zone{unsteered, mustUpdate(t, z, plain)} {
			if got := steered(t, z, &Lookup{Region: "eu"}, "www", ""); got != "192.0.2.3" {
				t.Errorf("a version without candidates gives %s", got)
			}
		}
	}
}

func TestSteeringByWeight(t *testing.T) {
	tree := zonetest.Tree(t, zonetest.Parse(t, zonetest.Origin, zonetest.Example))
	z := mustBuild(t, apply(t, tree, steeringEdit(t, rule{"www A 10.0.0.1", "", "", 1}, rule{"www A 10.0.0.3", "", "", 3})))
	counts := map[string]int{}
	for range 4000 {
		counts[steered(t, z, &Lookup{}, "www", "")]++
	}
	// The margin is over seven standard deviations.
	if light := counts["10.0.0.1"]; light < 800 || light > 1200 || light+counts["10.0.0.3"] != 4000 {
		t.Errorf("weights 1 and 3 gave %v", counts)
	}
}
