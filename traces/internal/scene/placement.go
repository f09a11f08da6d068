package scene

import (
	"math/rand/v2"

	"github.com/loko-dns/loko/internal/plan/placement"
)

// forbiddenShare of the proxies may not host a keyspace that is restricted (§7.4.2).
const forbiddenShare = 1.0 / 8

// Placement puts prices on a replay, and has its proxies place by budget.
type Placement struct {
	Terms *placement.Terms
	// Restricted is the share of keyspaces that some proxies may not host.
	Restricted float64
	// Baseline leaves the moves to the threshold, which heeds neither.
	Baseline bool
}

// Forbidden reports whether a proxy may not host a keyspace. The root may host all.
func (s *Scene) Forbidden(p *Placement, keyspace, proxy int) bool {
	draw := func(proxy int) float64 {
		const spread = 0x9e3779b97f4a7c15
		return float64(rand.NewPCG(s.seed, (uint64(keyspace+1)<<32|uint64(proxy))*spread).Uint64()>>11) / (1 << 53)
	}
	return proxy > 0 && draw(0) < p.Restricted && draw(proxy) < forbiddenShare
}

// Sites returns the proxies as placement's rules know them.
func (t Topology) Sites() []placement.Site {
	sites := make([]placement.Site, len(t.Proxies))
	for i, p := range t.Proxies {
		sites[i] = placement.Site{Name: p.Name, Region: t.Regions[p.Region].Name}
	}
	return sites
}

// Distance counts the links between two proxies.
func (t Topology) Distance(a, b int) (links int) {
	for ; a != b; links++ {
		a, b = min(a, b), t.Proxies[max(a, b)].Parent
	}
	return links
}
