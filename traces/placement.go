package traces

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/internal/plan/placement"
	"github.com/loko-dns/loko/traces/internal/paper"
	"github.com/loko-dns/loko/traces/internal/report"
	"github.com/loko-dns/loko/traces/internal/scene"
	"github.com/loko-dns/loko/traces/internal/synth"
)

// PlacementOptions are those of loko.PlacementOptions. The simulator counts a
// search's steps, and has no use for the Deadline.
type PlacementOptions = placement.Options

// placement returns nil if keyspaces move by the threshold.
func (o Options) placement() (*scene.Placement, error) {
	switch {
	case !(o.Restricted >= 0 && o.Restricted <= 1):
		return nil, fmt.Errorf("a restricted share of %v is out of range: use 0 to 1, such as 0.01", o.Restricted)
	case o.Placement == nil && o.Restricted > 0:
		return nil, errors.New("only placement by budget heeds restricted keyspaces: turn it on, or leave them out")
	case o.Placement == nil:
		return nil, nil
	case o.Real || o.Target != "" || slices.Contains(o.Levels, Forward):
		return nil, errors.New("placement by budget is replayed on the simulator, with polls: " +
			"leave out real proxies, the target and the level forward")
	}
	terms, err := placement.NewTerms(*o.Placement)
	return &scene.Placement{Terms: terms, Restricted: o.Restricted}, err
}

// checkRules finds a misspelt name, which would quietly make something free.
func (o Options) checkRules(tree scene.Topology) error {
	p, err := o.placement()
	if p == nil || err != nil {
		return err
	}
	sites := tree.Sites()
	if unknown := p.Terms.Unknown(sites); len(unknown) > 0 {
		return fmt.Errorf("no proxy or region is named %.80q: use names such as %q and %q",
			unknown[0], sites[0].Region, sites[0].Name)
	}
	return nil
}

// BudgetSweep reruns Figures 7.1 and 7.2 of the WACCO dissertation on the simulator,
// with a synthetic workload. Of the options it uses Seed, Operations, Logs.Rate,
// Proxies, Cold and Progress.
func BudgetSweep(ctx context.Context, o Options) (*Report, error) {
	o = Options{
		Synthetic:  "dns",
		Seed:       o.Seed,
		Operations: o.Operations,
		Proxies:    o.Proxies,
		Cold:       o.Cold,
		Progress:   o.Progress,
		Logs:       Logs{Rate: cmp.Or(o.Logs.Rate, paper.SweepLoad*synth.FullDNSRate)},
	}
	if err := o.Check(); err != nil {
		return nil, err
	}
	return o.measure(ctx, o.syntheticEvents, func(w workload) (report.Report, error) {
		results, err := paper.Sweep(ctx, w.Scene, !o.Cold, o.progress("simulating"))
		return report.Report{Title: "Placement by budget", Sections: []report.Section{{
			Title: "Figures 7.1 and 7.2: The budget (synthetic DNS)",
			Note: "In the paper: with more budget, reads were quicker and updates slower; cost and migrations rose; " +
				"hops, messages and solves over budget fell; and all levelled off together.",
			Results: results,
		}}}, err
	})
}
