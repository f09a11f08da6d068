package overview

import (
	"slices"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// A reporter is a proxy whose report is recent.
type reporter struct {
	id keyspace.ID
	*member
}

func (g *Gatherer) assemble(o *Overview, proxies []Proxy, q Query) {
	now := time.Now()
	var reporters []reporter
	var expiring []Expiry
	for _, p := range proxies {
		if m := g.members[p.ID]; m != nil && m.contact(now) == Answering {
			reporters = append(reporters, reporter{p.ID, m})
			expiring = append(expiring, m.measures.Expiring...)
		}
	}
	o.Time, o.Expiring, o.Proxies = now.UTC(), soonest(expiring), []Proxy{}
	parents := reportedParents(reporters)
	for _, p := range proxies {
		if m := g.members[p.ID]; m != nil { // or a later look has seen it removed
			o.Proxies = append(o.Proxies, m.describe(p, parents, now))
		}
	}
	for i := range o.Keyspaces {
		o.Keyspaces[i].countCopies(reporters, q)
	}
	g.tracker.observe(reporters, now.UTC())
	o.Moves = g.tracker.recent(q, &g.index)
}

// reportedParents returns each proxy's parent as others tell it, and zero for the root.
func reportedParents(reporters []reporter) map[keyspace.ID]keyspace.ID {
	parents := map[keyspace.ID]keyspace.ID{}
	for _, r := range reporters {
		if r.report.Leased {
			var above keyspace.ID
			for _, id := range r.report.Path {
				parents[id], above = above, id
			}
		}
		for _, child := range r.report.Children {
			parents[child] = r.id
		}
	}
	return parents
}

func (m *member) describe(p Proxy, parents map[keyspace.ID]keyspace.ID, now time.Time) Proxy {
	p.Contact = m.contact(now)
	if p.Contact == Silent {
		p.Error = m.err.Error()
	}
	if parent, told := parents[p.ID]; told && p.Contact != Answering {
		p.Parent, p.Root = parent, parent == keyspace.ID{}
	} else if path := m.report.Path; m.report.Root {
		p.Root = true
	} else if len(path) > 1 {
		p.Parent = path[len(path)-2]
	}
	if m.heard.IsZero() || p.Contact == Earlier {
		return p
	}
	p.Last = &Answer{AgeMillis: now.Sub(m.heard).Milliseconds(), Vitals: m.report.Vitals}
	if p.Contact == Answering {
		p.Last.Rates = m.rates
		if m.measures.Toward == p.Parent {
			p.RoundTripMicros = m.measures.RoundTrip.Microseconds()
		}
	}
	return p
}

// countCopies fills in what the reporters hold of a keyspace.
func (k *Keyspace) countCopies(reporters []reporter, q Query) {
	var hosts []reporter
	for _, r := range reporters {
		h, asked := r.report.Holdings[k.ID]
		if !asked {
			continue
		}
		k.Asked++
		if h.Version > 0 {
			k.Held++
		}
		if h.Subscribed {
			k.Subscribed++
		}
		if h.Hosted {
			hosts = append(hosts, r)
		}
		if h.Version > k.Version {
			k.Edition = h.Edition
		}
		if k.ID == q.Keyspace || r.id == q.Proxy {
			k.Copies = append(k.Copies, Copy{r.id, h.Version, h.Subscribed})
		}
	}
	if len(hosts) > 0 { // two, if it moved between their reports
		k.Host = slices.MaxFunc(hosts, func(a, b reporter) int { return a.heard.Compare(b.heard) }).id
	}
}
