package virtual

import (
	"time"

	"github.com/loko-dns/loko/internal/plan/placement"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/traces/internal/scene"
	"github.com/loko-dns/loko/traces/internal/tally"
)

// solveSteps stands for a real proxy's deadline, so that every run is the same.
const solveSteps = 5_000_000

// placing follows the hosts of a replay with prices, and keeps its accounts.
type placing struct {
	*scene.Placement
	sites []placement.Site
	hosts []int

	began time.Duration
	// hostingRate is the cost of a second's hosting, which has been charged up to chargedUntil.
	hostingRate  float64
	chargedUntil time.Duration
	// The costs and the distance in measured are sums, until the replay ends.
	measured   tally.Placement
	operations int
}

func newPlacing(s *scene.Scene, k scene.Knobs) *placing {
	if k.Placement == nil {
		return nil
	}
	p := &placing{Placement: k.Placement, sites: s.Topology.Sites(), hosts: make([]int, len(s.Keyspaces))}
	for _, keyspace := range s.Keyspaces {
		p.hostingRate += float64(float64(keyspace.Size) * p.Terms.StoragePrice(p.sites[0]))
	}
	return p
}

func (r *replay) placesByBudget() bool { return r.placing != nil && !r.placing.Baseline }

func (r *replay) migration(proxy int) overlay.Migration {
	m := overlay.Migration{Threshold: r.knobs.Threshold, MaxSize: r.knobs.CutOff}
	if r.placesByBudget() {
		m.Threshold, m.MaxHosted = 1, r.placing.Terms.Capacity(r.placing.sites[proxy])
	}
	return m
}

func (r *replay) forbidden(keyspace, proxy int) bool {
	return r.placing != nil && r.scene.Forbidden(r.placing.Placement, keyspace, proxy)
}

// startPlacing opens the accounts, and spreads the proxies' solves over a period.
func (r *replay) startPlacing() {
	pl := r.placing
	pl.began = r.Now
	pl.chargedUntil = r.Now
	pl.measured = tally.Placement{Forbidden: pl.measured.Forbidden}
	if pl.Baseline {
		return
	}
	for i, allowance := range pl.Terms.Allowances(pl.sites) {
		r.proxies[i].places = []placement.Place{{Site: pl.sites[i]}}
		r.proxies[i].allowance = allowance
	}
	for _, p := range r.proxies[1:] {
		link, rtt := overlay.Link(p.index), 2*p.uplink
		p.places = append(p.places, placement.Place{Site: pl.sites[p.parent.index], Link: link, RTT: rtt})
		p.parent.places = append(p.parent.places, placement.Place{Site: pl.sites[p.index], Link: link, RTT: rtt})
	}
	for i, p := range r.proxies {
		p.planner.Terms = pl.Terms
		p.step(func() { p.node.Survey() })
		r.After(pl.Terms.Period+pl.Terms.Period/time.Duration(len(r.proxies))*time.Duration(i), p.place)
	}
}

// A placer is a proxy's part in placing by budget.
type placer struct {
	planner   placement.Planner
	places    []placement.Place
	allowance float64
}

func (p *proxy) place() {
	s := placement.Situation{Places: p.places, Allowance: p.allowance, Forbidden: func(id overlay.ID, place int) bool {
		at := p
		if link := p.places[place].Link; link != 0 {
			at, _ = p.across(link)
		}
		return p.forbidden(indexOf(id), at.index)
	}}
	p.step(func() { s.Loads = p.node.Survey() })
	plan, err := p.planner.Plan(s, placement.Limit{Steps: solveSteps, Gap: placement.GoodEnough})
	p.fail(err)
	p.step(func() {
		for _, m := range plan.Moves {
			p.node.Move(m.Object, m.To)
		}
	})
	m := &p.placing.measured
	m.Solves++
	m.WorstGap = max(m.WorstGap, plan.Gap())
	if plan.OverBudget {
		m.OverBudget++
	}
	p.After(p.placing.Terms.Period, p.place)
}

// charge pays for a message, of which some bytes are a whole keyspace.
func (p *proxy) charge(to *proxy, size, whole uint64) {
	if pl := p.placing; pl != nil {
		price := pl.Terms.LinkPrice(pl.sites[p.index], pl.sites[to.index])
		pl.measured.Cost += float64(price * float64(size-whole))
		pl.measured.CopyCost += float64(price * float64(whole))
	}
}

// noteHost is told of every handover, whatever caused it.
func (p *proxy) noteHost(keyspace int) {
	pl := p.placing
	if pl == nil {
		return
	}
	pl.chargeHosting(p.Now)
	priceChange := pl.Terms.StoragePrice(pl.sites[p.index]) - pl.Terms.StoragePrice(pl.sites[pl.hosts[keyspace]])
	pl.hostingRate += float64(priceChange * float64(p.scene.Keyspaces[keyspace].Size))
	pl.hosts[keyspace] = p.index
	if p.forbidden(keyspace, p.index) {
		pl.measured.Forbidden++
	}
}

func (pl *placing) chargeHosting(now time.Duration) {
	pl.measured.Cost += float64(max(pl.hostingRate, 0) * (now - pl.chargedUntil).Seconds())
	pl.chargedUntil = now
}

func (r *replay) noteDistance(op scene.Operation) {
	if pl := r.placing; pl != nil {
		pl.operations++
		pl.measured.Distance += float64(r.scene.Topology.Distance(op.Proxy, pl.hosts[op.Keyspace]))
	}
}

// finishPlacing closes the accounts.
func (r *replay) finishPlacing() (err error) {
	pl := r.placing
	pl.chargeHosting(r.Now)
	m := pl.measured
	elapsed := max(r.Now-pl.began, time.Millisecond)
	months := float64(elapsed) / float64(placement.Month)
	m.Cost /= months
	m.CopyCost /= months
	m.Distance /= float64(max(pl.operations, 1))
	if !pl.Baseline {
		m.Global, err = r.placeGlobally(elapsed)
	}
	r.result.Placement = &m
	return err
}
