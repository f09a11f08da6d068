package overview

import (
	"slices"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// A witness is a proxy whose account is recent.
type witness struct {
	id keyspace.ID
	*member
}

func (g *Gatherer) assemble(o *Overview, proxies []Proxy, q Query) {
	now := time.Now()
	var witnesses []witness
	var expiring []Expiry
	for _, p := range proxies {
		if m := g.members[p.ID]; m != nil && m.contact(now) == Answering {
			witnesses, expiring = append(witnesses, witness{p.ID, m}), append(expiring, m.measures.Expiring...)
		}
	}
	o.Time, o.Expiring, o.Proxies = now.UTC(), soonest(expiring), []Proxy{}
	parents := hearsay(witnesses)
	for _, p := range proxies {
		if m := g.members[p.ID]; m != nil { // or a later look has seen it removed
			o.Proxies = append(o.Proxies, m.describe(p, parents, now))
		}
	}
	for i := range o.Keyspaces {
		o.Keyspaces[i].survey(witnesses, q)
	}
	g.tracker.observe(witnesses, now.UTC())
	o.Moves = g.tracker.recent(q, &g.index)
}

// hearsay returns each proxy's parent as others tell it, and zero for the root.
func hearsay(witnesses []witness) map[keyspace.ID]keyspace.ID {
	parents := map[keyspace.ID]keyspace.ID{}
	for _, w := range witnesses {
		if w.account.Leased {
			var above keyspace.ID
			for _, id := range w.account.Path {
				parents[id], above = above, id
			}
		}
		for _, child := range w.account.Children {
			parents[child] = w.id
		}
	}
	return parents
}

func (m *member) describe(p Proxy, parents map[keyspace.ID]keyspace.ID, now time.Time) Proxy {
	if p.Contact = m.contact(now); p.Contact == Silent {
		p.Error = m.err.Error()
	}
	if parent, told := parents[p.ID]; told && p.Contact != Answering {
		p.Parent, p.Root = parent, parent == keyspace.ID{}
	} else if path := m.account.Path; m.account.Root {
		p.Root = true
	} else if len(path) > 1 {
		p.Parent = path[len(path)-2]
	}
	if m.heard.IsZero() || p.Contact == Earlier {
		return p
	}
	p.Last = &Answer{AgeMillis: now.Sub(m.heard).Milliseconds(), Vitals: m.account.Vitals}
	if p.Contact == Answering {
		p.Last.Rates = m.rates
		if m.measures.Toward == p.Parent {
			p.RoundTripMicros = m.measures.RoundTrip.Microseconds()
		}
	}
	return p
}

// survey fills in what the witnesses hold of a keyspace.
func (k *Keyspace) survey(witnesses []witness, q Query) {
	var hosts []witness
	for _, w := range witnesses {
		h, asked := w.account.Holdings[k.ID]
		if !asked {
			continue
		}
		if k.Asked++; h.Version > 0 {
			k.Held++
		}
		if h.Subscribed {
			k.Subscribed++
		}
		if h.Hosted {
			hosts = append(hosts, w)
		}
		if h.Version > k.Version {
			k.Edition = h.Edition
		}
		if k.ID == q.Keyspace || w.id == q.Proxy {
			k.Copies = append(k.Copies, Copy{w.id, h.Version, h.Subscribed})
		}
	}
	if len(hosts) > 0 { // two, if it moved between their accounts
		k.Host = slices.MaxFunc(hosts, func(a, b witness) int { return a.heard.Compare(b.heard) }).id
	}
}
