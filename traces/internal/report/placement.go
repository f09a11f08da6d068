package report

import (
	"fmt"
	"strconv"

	"github.com/loko-dns/loko/traces/internal/tally"
)

// priced makes a column for the runs that have prices.
func priced(title string, figure func(tally.Result, *tally.Placement) string) column {
	return column{title, func(r tally.Result) string {
		if r.Placement == nil {
			return ""
		}
		return figure(r, r.Placement)
	}}
}

var placementColumns = []column{
	priced("p75 ms", func(r tally.Result, _ *tally.Placement) string { return latency(r.Reads, 0.75) }),
	priced("cost/month", func(_ tally.Result, p *tally.Placement) string { return fmt.Sprintf("%.2f", p.Cost) }),
	priced("copies/month", func(_ tally.Result, p *tally.Placement) string { return fmt.Sprintf("%.0f", p.CopyCost) }),
	priced("over budget", func(_ tally.Result, p *tally.Placement) string {
		return when(p.Solves > 0, "%.1f%%", 100*p.OverBudgetShare())
	}),
	priced("worst gap", func(_ tally.Result, p *tally.Placement) string {
		return when(p.Solves > 0, "%.2f%%", 100*p.WorstGap)
	}),
	priced("forbidden", func(_ tally.Result, p *tally.Placement) string { return strconv.FormatUint(p.Forbidden, 10) }),
	priced("distance", func(_ tally.Result, p *tally.Placement) string { return fmt.Sprintf("%.2f", p.Distance) }),
	priced("global distance", func(_ tally.Result, p *tally.Placement) string {
		switch {
		case p.Global == nil:
			return ""
		case p.Global.OverBudget:
			return fmt.Sprintf("%.2f (over budget)", p.Global.Distance)
		}
		return fmt.Sprintf("%.2f", p.Global.Distance)
	}),
}
