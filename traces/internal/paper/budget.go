package paper

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/loko-dns/loko/internal/plan/placement"
	"github.com/loko-dns/loko/traces/internal/scene"
	"github.com/loko-dns/loko/traces/internal/tally"
	"github.com/loko-dns/loko/traces/internal/virtual"
)

// SweepLoad is a tenth of the paper's load factor, so that a short run has many
// periods in it.
const SweepLoad = 0.01

// publicRegions are one subtree, of half the proxies and without the root (§7.4.1).
var publicRegions = []string{"california", "tokyo"}

// Budgets are the sweep's, in dollars a month. As in §7.5 they go by tens.
// The largest pay for the first copies, which a short run sends at a great pace.
var Budgets = []float64{0, 0.01, 0.1, 1, 10, 100, 1000, 10_000, 100_000, 1e6, 1e7}

// Sweep reruns Figures 7.1 and 7.2 on a scene whose regions are [scene.World]: a run
// for each budget, and then one with threshold migration at the same prices.
func Sweep(
	ctx context.Context, s *scene.Scene, warmUp bool, progress func(done, total int64),
) (results []tally.Result, err error) {
	o := hybridCloud(s.Topology)
	k := scene.DefaultKnobs()
	k.UpdateShare = 0.01
	k.WarmUp = warmUp
	runs := int64(len(Budgets) + 1)
	for i := range runs {
		k.Placement = &scene.Placement{Restricted: 0.01, Baseline: i == runs-1}
		label := fmt.Sprintf("threshold %v", k.Threshold)
		if !k.Placement.Baseline {
			o.Budget = Budgets[i]
			label = "$" + strconv.FormatFloat(Budgets[i], 'f', -1, 64) + " a month"
		}
		if k.Placement.Terms, err = placement.NewTerms(o); err != nil {
			return nil, err
		}
		result, err := virtual.Run(ctx, s, k, func(done, total int64) { progress(i*total+done, runs*total) })
		if err != nil {
			return nil, err
		}
		result.Label = label
		results = append(results, result)
	}
	return results, nil
}

// hybridCloud returns the prices, limits and shares of §7.4.
func hybridCloud(tree scene.Topology) placement.Options {
	o := placement.Options{Fraction: 0.05, LeastReads: 0.5}
	for _, from := range publicRegions {
		o.StoragePrices = append(o.StoragePrices, from+"=0.125")
		o.LinkPrices = append(o.LinkPrices, from+":*=0.09")
		for _, to := range publicRegions {
			o.LinkPrices = append(o.LinkPrices, from+":"+to+"=0.01")
		}
	}
	sites := tree.Sites()
	public := func(i int) bool { return slices.Contains(publicRegions, sites[i].Region) }
	neighbours, borders := make([]int, len(sites)), make([]int, len(sites))
	for child := 1; child < len(sites); child++ {
		parent := tree.Proxies[child].Parent
		for _, end := range []int{child, parent} {
			neighbours[end]++
			if public(child) != public(parent) {
				borders[end]++
			}
		}
	}
	for i, site := range sites {
		if public(i) || borders[i] > 0 {
			o.Shares = append(o.Shares, fmt.Sprintf("%s=%d", site.Name, 1+neighbours[i]+borders[i]))
		}
	}
	return o
}
