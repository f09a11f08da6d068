// Package placer moves the keyspaces that a proxy hosts to where they save the most time within a budget.
package placer

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/plan/placement"
	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
	"github.com/loko-dns/loko/overlay"
)

const (
	// maxSolveSteps bounds a search's memory, however late its deadline.
	maxSolveSteps = 50_000_000
	// rttLife is how long the round trip to a neighbour is taken as known.
	rttLife = 10 * time.Minute
	// probeRetry is how soon a probe that failed is tried again.
	probeRetry = time.Minute
)

// A Placer surveys a proxy's demand, has the planner solve for it, and makes the moves.
type Placer struct {
	placement.Planner
	Self   keyspace.ID
	Site   placement.Site
	Engine *engine.Engine
	Roster *roster.Roster
	Peers  *cluster.Peers
	Log    *slog.Logger

	rtts map[overlay.Link]roundTrip
	// unknown holds the names in rules that were last warned of.
	unknown []string
}

type roundTrip struct {
	time.Duration
	measured time.Time
}

// Run solves once in each period until ctx ends.
func (p *Placer) Run(ctx context.Context) {
	p.Engine.Survey() // which begins the first period
	for clock.Sleep(ctx, p.Terms.Period) {
		survey := p.Engine.Survey()
		if p.Engine.Leased() {
			p.solve(ctx, p.situation(ctx, survey))
		}
	}
}

func (p *Placer) situation(ctx context.Context, survey engine.Survey) placement.Situation {
	s := placement.Situation{Places: []placement.Place{{Site: p.Site}}, Allowance: p.allowance(), Loads: survey.Loads}
	rtts := map[overlay.Link]roundTrip{}
	for _, n := range survey.Neighbours {
		member, ok := p.Roster.Get(n.Peer)
		if !ok {
			continue // its prices and its region are not known yet
		}
		rtt := p.rtts[n.Link]
		if age := time.Since(rtt.measured); age > rttLife || rtt.Duration == 0 && age > probeRetry {
			// A probe that fails gives zero, which understates a gain and overstates a cost.
			_, measured, _ := p.Peers.Probe(ctx, shape.ID(n.Peer))
			rtt = roundTrip{measured, time.Now()}
		}
		rtts[n.Link] = rtt
		s.Places = append(s.Places, placement.Place{Site: siteOf(member), Link: n.Link, RTT: rtt.Duration})
	}
	p.rtts = rtts
	regions := map[overlay.ID][]string{}
	for _, load := range s.Loads {
		if policy, _ := p.Engine.Held(keyspace.ID(load.Object)).Policy(); policy.Regions != "" {
			regions[load.Object] = policy.Regions.Names()
		}
	}
	s.Forbidden = func(id overlay.ID, place int) bool {
		allowed, restricted := regions[id]
		return restricted && !slices.Contains(allowed, s.Places[place].Region)
	}
	return s
}

func siteOf(member roster.Peer) placement.Site {
	return placement.Site{Name: member.Name, Region: member.Region}
}

// allowance works out this proxy's part of the budget from the list of members.
func (p *Placer) allowance() float64 {
	tree := []placement.Site{p.Site}
	for _, member := range p.Roster.All() {
		if member.ID != p.Self {
			tree = append(tree, siteOf(member))
		}
	}
	unknown := p.Terms.Unknown(tree)
	if len(unknown) > 0 && !slices.Equal(unknown, p.unknown) {
		p.Log.Warn("placement rules name no proxy or region of this tree: check their spelling", "names", unknown)
	}
	p.unknown = unknown
	return p.Terms.Allowances(tree)[0]
}

func (p *Placer) solve(ctx context.Context, s placement.Situation) {
	began := time.Now()
	plan, err := p.Plan(s, placement.Limit{Steps: maxSolveSteps, Gap: placement.GoodEnough, Expired: func() bool {
		return time.Since(began) > p.Terms.Deadline || ctx.Err() != nil
	}})
	if err != nil {
		p.Log.Error("cannot place keyspaces; they stay where they are", "error", err)
		return
	}
	monthly := func(perSecond float64) string { return fmt.Sprintf("%.4g", perSecond*placement.Month.Seconds()) }
	p.Log.Info("solved placement", "hosted", len(plan.Places), "moves", len(plan.Moves),
		"hops_saved", fmt.Sprintf("%.1f/s", plan.Hops), "ms_saved", fmt.Sprintf("%.1f/s", plan.Gain),
		"cost", monthly(plan.Cost), "copies", monthly(plan.Copies),
		"allowance", monthly(s.Allowance), "over_budget", plan.OverBudget,
		"gap", fmt.Sprintf("%.2f%%", 100*plan.Gap()), "took", time.Since(began).Round(time.Microsecond))
	for _, m := range plan.Moves {
		p.Engine.Move(m.Object, m.To)
	}
}
