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
	regions  map[string]*rota
	anywhere rota
	known    map[string]client
}

type client struct{ proxy, session int }

// A rota is proxies that take turns.
type rota struct {
	proxies []int
	turn    int
}

func (r *rota) next() int {
	proxy := r.proxies[r.turn]
	r.turn = (r.turn + 1) % len(r.proxies)
	return proxy
}

func newClients(t Topology) *clients {
	c := &clients{regions: map[string]*rota{}, known: map[string]client{}}
	rotas := make([]rota, len(t.Regions))
	for i, p := range t.Proxies {
		if p.Clients {
			rotas[p.Region].proxies = append(rotas[p.Region].proxies, i)
		}
	}
	for i, r := range t.Regions {
		c.regions[strings.ToLower(r.Name)] = &rotas[i]
	}
	// Regions alternate, so that even a few clients are spread over the world.
	for rank, more := 0, true; more; rank++ {
		more = false
		for _, r := range rotas {
			if rank < len(r.proxies) {
				c.anywhere.proxies, more = append(c.anywhere.proxies, r.proxies[rank]), true
			}
		}
	}
	return c
}

func (c *clients) place(e event.Event) (proxy, session int) {
	if known, ok := c.known[e.Client]; ok {
		return known.proxy, known.session
	}
	rota := c.regions[strings.ToLower(e.Region)]
	if rota == nil {
		rota = &c.anywhere
	}
	proxy = rota.next()
	if e.Client != "" && len(c.known) < maxClients {
		session = len(c.known) + 1
		c.known[strings.Clone(e.Client)] = client{proxy, session}
	}
	return proxy, session
}
