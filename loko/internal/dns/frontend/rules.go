package frontend

import (
	"bytes"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/keyspace"
)

// A rule is a [keyspace.Rule] that can be held against a query without allocating.
type rule struct {
	// name is in wire format. It begins the query's name, or else is above it.
	name   []byte
	above  bool
	rrtype uint16
	level  keyspace.Level
}

func compileRules(p keyspace.Policy) (rules []rule) {
	for _, r := range p.Rules() {
		compiled := rule{rrtype: r.Type, level: r.Level}
		if r.Name != "*" {
			var name string
			name, compiled.above = strings.CutPrefix(r.Name, "*.")
			compiled.name, _ = wireOrigin(dns.Fqdn(name)) // the policy has checked it
			if !dns.IsFqdn(r.Name) {
				compiled.name = compiled.name[:len(compiled.name)-1]
			}
		}
		rules = append(rules, compiled)
	}
	return rules
}

func (r *rule) matches(q *wire.Query) bool {
	if r.rrtype != dns.TypeNone && r.rrtype != q.Type {
		return false
	}
	if !r.above {
		return bytes.HasPrefix(q.Name, r.name)
	}
	name := q.Name
	for len(name) > len(r.name) {
		name = name[1+name[0]:]
	}
	return len(name) < len(q.Name) && bytes.Equal(name, r.name)
}

// level returns the level that the owner has set for a query.
func (v *zoneVersion) level(q *wire.Query) keyspace.Level {
	for i := range v.rules {
		if v.rules[i].matches(q) {
			return v.rules[i].level
		}
	}
	return v.policy.Level
}
