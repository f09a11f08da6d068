package proxy

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/plan/placement"
	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
	"github.com/loko-dns/loko/overlay"
)

const (
	// maxSolveSteps bounds a search's memory, however late its deadline.
	maxSolveSteps = 50_000_000
	// rttLife is how long the round trip to a neighbour is taken as known.
	rttLife = 10 * time.Minute
)

func (c Config) checkPlacement() error {
	if c.Placement == nil {
		return nil
	}
	if c.MigrationThreshold != 0 {
		return errors.New("placement by budget takes the place of the migration threshold: set only one of them")
	}
	_, err := placement.NewTerms(*c.Placement)
	return err
}

// terms is for a proxy that places by budget.
func (p *Proxy) terms() *placement.Terms {
	terms, _ := placement.NewTerms(*p.config.Placement) // checked
	return terms
}

func (p *Proxy) site() placement.Site {
	return placement.Site{Name: p.config.nameOf(p.self), Region: p.config.Region}
}

func (p *Proxy) migration() overlay.Migration {
	m := overlay.Migration{Threshold: p.config.MigrationThreshold, MaxSize: p.config.MigrationMaxSize, Window: p.config.MigrationWindow}
	if p.config.Placement != nil {
		m.Threshold, m.MaxHosted = 1, p.terms().Capacity(p.site())
	}
	return m
}

// A placer moves a proxy's keyspaces by budget.
type placer struct {
	*Proxy
	placement.Planner
	rtts map[overlay.Link]roundTrip
	// unknown holds the names in rules that were last warned of.
	unknown []string
}

type roundTrip struct {
	time.Duration
	measured time.Time
}

func (p *Proxy) placeByBudget() {
	pl := placer{Proxy: p, Planner: placement.Planner{Terms: p.terms()}}
	e := p.engine.Load()
	for e.Survey(); p.sleep(pl.Terms.Period); {
		if survey := e.Survey(); e.Leased() {
			pl.solve(e, pl.situation(e, survey))
		}
	}
}

func (pl *placer) situation(e *engine.Engine, survey engine.Survey) placement.Situation {
	s := placement.Situation{Places: []placement.Place{{Site: pl.site()}}, Allowance: pl.allowance(), Loads: survey.Loads}
	rtts := map[overlay.Link]roundTrip{}
	for _, n := range survey.Neighbours {
		member, ok := pl.catalog.roster.get(n.Peer)
		if !ok {
			continue // its prices and its region are not known yet
		}
		rtt := pl.rtts[n.Link]
		if time.Since(rtt.measured) > rttLife {
			// A probe that fails gives zero, which can only overstate a cost.
			_, measured, _ := pl.probe(pl.life, shape.ID(n.Peer))
			rtt = roundTrip{measured, time.Now()}
		}
		rtts[n.Link] = rtt
		s.Places = append(s.Places, placement.Place{Site: siteOf(member), Link: n.Link, RTT: rtt.Duration})
	}
	pl.rtts = rtts
	regions := map[overlay.ID][]string{}
	for _, load := range s.Loads {
		if policy, _ := e.Held(keyspace.ID(load.Object)).Policy(); policy.Regions != "" {
			regions[load.Object] = policy.Regions.Names()
		}
	}
	s.Forbidden = func(id overlay.ID, place int) bool {
		allowed, restricted := regions[id]
		return restricted && !slices.Contains(allowed, s.Places[place].Region)
	}
	return s
}

func siteOf(member peer) placement.Site {
	return placement.Site{Name: member.Name, Region: member.Region}
}

// allowance works out this proxy's part of the budget from the list of members.
func (pl *placer) allowance() float64 {
	tree := []placement.Site{pl.site()}
	for _, member := range pl.catalog.roster.all() {
		if member.ID != pl.self {
			tree = append(tree, siteOf(member))
		}
	}
	unknown := pl.Terms.Unknown(tree)
	if len(unknown) > 0 && !slices.Equal(unknown, pl.unknown) {
		pl.log.Warn("placement rules name no proxy or region of this tree: check their spelling", "names", unknown)
	}
	pl.unknown = unknown
	return pl.Terms.Allowances(tree)[0]
}

func (pl *placer) solve(e *engine.Engine, s placement.Situation) {
	began := time.Now()
	plan, err := pl.Plan(s, placement.Limit{Steps: maxSolveSteps, Gap: placement.GoodEnough, Expired: func() bool {
		return time.Since(began) > pl.Terms.Deadline || pl.life.Err() != nil
	}})
	if err != nil {
		pl.log.Error("cannot place keyspaces; they stay where they are", "error", err)
		return
	}
	monthly := func(perSecond float64) string { return fmt.Sprintf("%.4g", perSecond*placement.Month.Seconds()) }
	pl.log.Info("solved placement", "hosted", len(plan.Places), "moves", len(plan.Moves), "hops_saved", fmt.Sprintf("%.1f/s", plan.Gain),
		"cost", monthly(plan.Cost), "allowance", monthly(s.Allowance), "over_budget", plan.OverBudget,
		"gap", fmt.Sprintf("%.2f%%", 100*plan.Gap()), "took", time.Since(began).Round(time.Microsecond))
	for _, m := range plan.Moves {
		e.Move(m.Object, m.To)
	}
}
