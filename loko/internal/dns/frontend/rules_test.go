package frontend

import (
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/keyspace"
)

func TestRulesPickTheLevel(t *testing.T) {
	policy, _ := newState(t, nil, "level=bounded=1m level:_acme-challenge/TXT=linearizable level:www.example.=local level:*.dyn.example.=fresh level:*/MX=cluster").Policy()
	v := zoneVersion{policy: policy, rules: compileRules(policy)}
	for _, c := range []struct {
		name   string
		rrtype uint16
		want   keyspace.LevelKind
	}{
		{"_ACME-challenge.shop.example.", dns.TypeTXT, keyspace.Linearizable},
		{"_acme-challenge.example.", dns.TypeANY, keyspace.Bounded},
		{"_acme-challenge.example.", dns.TypeA, keyspace.Bounded},
		{"_acme-challenge2.example.", dns.TypeTXT, keyspace.Bounded},
		{"x._acme-challenge.example.", dns.TypeTXT, keyspace.Bounded},
		{"www.example.", dns.TypeMX, keyspace.Local},
		{"www.example.example.", dns.TypeA, keyspace.Bounded},
		{"a.b.dyn.example.", dns.TypeA, keyspace.Fresh},
		{"dyn.example.", dns.TypeA, keyspace.Bounded},
		{`a\003dyn.example.`, dns.TypeA, keyspace.Bounded},
		{".", dns.TypeMX, keyspace.Cluster},
	} {
		var q wire.Query
		q.Parse(pack(t, newQuery(c.name, c.rrtype)))
		if got := v.level(&q); got.Kind != c.want {
			t.Errorf("%s %s is read at %v", c.name, dns.Type(c.rrtype), got)
		}
	}
}

func TestRuleMakesOneNameWait(t *testing.T) {
	f := newFixture(t)
	f.publish("level=local level:www/A=linearizable", Copy{Subscribed: true})
	f.expect("udp", func(r pendingRead) {
		if f.succeed(r); r.level.Kind != keyspace.Linearizable {
			t.Errorf("the read is at %v", r.level)
		}
	}, fromRead)
	if r := ask(t, dial(t, "udp", f.addr), newQuery(www, dns.TypeAAAA)); r.Rcode != dns.RcodeSuccess || len(f.reads) > 0 {
		t.Errorf("another type got %s, and began %d reads", describe(r), len(f.reads))
	}
}

func TestMaxMissedNeedsACopyThatIsCounted(t *testing.T) {
	const policy = "level=bounded=1m max-missed=2 replicas=demand"
	f := newFixture(t)
	f.publish(policy, Copy{AsOf: epoch})
	f.expect("udp", f.succeed, fromRead)
	f.publish(policy, Copy{AsOf: epoch, Trailing: true})
	f.expect("udp", nil, fromCopy)
	f.now.Add(int64(2 * time.Second)) // past the lease
	f.expect("udp", f.succeed, fromRead)
}
