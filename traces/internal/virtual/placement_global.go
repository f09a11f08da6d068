package virtual

import (
	"errors"
	"time"

	"github.com/loko-dns/loko/internal/plan/placement"
	"github.com/loko-dns/loko/traces/internal/scene"
	"github.com/loko-dns/loko/traces/internal/tally"
)

// Building the global program takes keyspaces times proxies squared.
const (
	maxGlobalWork = 10_000_000
	globalSteps   = 20 * solveSteps
)

// placeGlobally solves the program of §7.2 for the replay's mean rates. It returns
// nil if that is too large, or if the capacities do not hold all the keyspaces.
func (r *replay) placeGlobally(elapsed time.Duration) (*tally.Global, error) {
	pl, proxies := r.placing, len(r.proxies)
	if pl.operations == 0 || float64(len(r.scene.Keyspaces))*float64(proxies)*float64(proxies) > maxGlobalWork {
		return nil, nil
	}
	tree := make([]placement.Node, proxies)
	for i, p := range r.scene.Topology.Proxies {
		tree[i] = placement.Node{Site: pl.sites[i], Parent: p.Parent, RTT: 2 * r.proxies[i].uplink}
	}
	demands := make([]placement.Demand, len(r.scene.Keyspaces))
	for i, k := range r.scene.Keyspaces {
		demands[i] = placement.Demand{Size: k.Size, Reads: make([]float64, proxies), Forbidden: func(j int) bool {
			return r.forbidden(i, j) || k.Size > r.knobs.CutOff && j != pl.hosts[i]
		}}
	}
	for op, err := range r.scene.Operations(r.knobs) {
		if err != nil {
			return nil, err
		}
		if op.Keyspace != scene.NoKeyspace {
			demands[op.Keyspace].Reads[op.Proxy] += 1 / elapsed.Seconds()
		}
	}
	s, err := placement.Global(pl.Terms, tree, demands).Solve(placement.Limit{
		Steps: globalSteps, Gap: placement.GoodEnough,
	})
	if errors.Is(err, placement.ErrNoRoom) {
		return nil, nil
	}
	hops := 0.0
	for i, host := range s.Places {
		for reader, reads := range demands[i].Reads {
			hops += float64(reads * float64(r.scene.Topology.Distance(reader, host)))
		}
	}
	return &tally.Global{
		Distance: hops * elapsed.Seconds() / float64(pl.operations),
		Cost:     s.Cost * placement.Month.Seconds(), Gap: s.Gap(), OverBudget: s.OverBudget,
	}, err
}
