package scene

import (
	"strings"

	"github.com/loko-dns/loko/traces/internal/event"
)

// maxClients bounds how many clients are remembered. The requests of any others
// are dealt out one by one.
const maxClients = 1 << 20

// clients deals clients out to the proxies of their regions, blind to what they
// ask. Busy clients tend to appear early, so the load is roughly balanced.
type clients struct {
	regions  map[string]*roundRobin
	anywhere roundRobin
	known    map[string]client
}

type client struct{ proxy, session int }

// A roundRobin is proxies that take turns.
type roundRobin struct {
	proxies []int
	turn    int
}

func (r *roundRobin) next() int {
	proxy := r.proxies[r.turn]
	r.turn = (r.turn + 1) % len(r.proxies)
	return proxy
}

func newClients(t Topology) *clients {
	c := &clients{regions: map[string]*roundRobin{}, known: map[string]client{}}
	byRegion := make([]roundRobin, len(t.Regions))
	for i, p := range t.Proxies {
		if p.Clients {
			byRegion[p.Region].proxies = append(byRegion[p.Region].proxies, i)
		}
	}
	for i, r := range t.Regions {
		c.regions[strings.ToLower(r.Name)] = &byRegion[i]
	}
	// Regions alternate, so that even a few clients are spread over the world.
	for rank, more := 0, true; more; rank++ {
		more = false
		for _, r := range byRegion {
			if rank < len(r.proxies) {
				c.anywhere.proxies = append(c.anywhere.proxies, r.proxies[rank])
				more = true
			}
		}
	}
	return c
}

func (c *clients) place(e event.Event) (proxy, session int) {
	if known, ok := c.known[e.Client]; ok {
		return known.proxy, known.session
	}
	proxies := c.regions[strings.ToLower(e.Region)]
	if proxies == nil {
		proxies = &c.anywhere
	}
	proxy = proxies.next()
	if e.Client != "" && len(c.known) < maxClients {
		session = len(c.known) + 1
		c.known[strings.Clone(e.Client)] = client{proxy, session}
	}
	return proxy, session
}
