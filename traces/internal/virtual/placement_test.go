package virtual

import (
	"reflect"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/plan/placement"
	"github.com/loko-dns/loko/traces/internal/scene"
	"github.com/loko-dns/loko/traces/internal/synth"
)

func byBudget(t *testing.T, o placement.Options) scene.Knobs {
	t.Helper()
	terms, err := placement.NewTerms(o)
	if err != nil {
		t.Fatal(err)
	}
	k := scene.DefaultKnobs()
	k.WarmUp, k.Placement = false, &scene.Placement{Terms: terms}
	return k
}

func TestBudgetBuysLatency(t *testing.T) {
	s := fromTokyo(t, query, 600, 100*time.Millisecond)
	rent := float64(s.Keyspaces[0].Size)
	for _, c := range []struct {
		// allowance is each of the eight proxies' part, in rents at Tokyo.
		allowance   float64
		moves, best uint64
	}{{0.01, 0, 3}, {0.6, 1, 0}, {1.01, 3, 0}} {
		r := run(t, s, byBudget(t, placement.Options{Budget: 8 * c.allowance * rent, StoragePrices: []string{"california=5e8", "tokyo=1e9"}}))
		p := r.Placement
		if r.Migrations != c.moves || p.Cost > c.allowance*rent || (p.Cost > 0) != (c.moves > 0) || p.OverBudget > 0 ||
			p.Global.Distance < float64(c.best)-1e-6 || p.Global.Distance > float64(c.best)+1e-6 || p.Distance < p.Global.Distance-1e-6 {
			t.Errorf("%+v: %d moves, %+v, %+v", c, r.Migrations, p, p.Global)
		}
	}
}

func TestNothingIsHostedWhereForbidden(t *testing.T) {
	s := newScene(t, 16, synth.DNS{Queries: 4000, Rate: 100, Affinity: 100}.Events())
	k := byBudget(t, placement.Options{Fraction: 1, LeastReads: 0.1, LinkPrices: []string{"1"}, Budget: 20})
	k.WarmUp, k.Placement.Restricted = true, 1
	r := run(t, s, k)
	if p := r.Placement; p.Forbidden > 0 || r.Migrations < 100 {
		t.Errorf("%d of %d moves were forbidden", p.Forbidden, r.Migrations)
	}
	if again := run(t, s, k); !reflect.DeepEqual(again, r) {
		t.Errorf("a second run gave %+v, and the first %+v", again.Placement, r.Placement)
	}
	k.Placement.Baseline = true
	if r := run(t, s, k); r.Placement.Forbidden == 0 {
		t.Errorf("the threshold knows of no restrictions, yet none of its %d moves was counted as forbidden", r.Migrations)
	}
}
