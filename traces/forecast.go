package traces

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/loko-dns/loko/internal/plan/forecast"
	"github.com/loko-dns/loko/traces/internal/event"
	"github.com/loko-dns/loko/traces/internal/report"
	"github.com/loko-dns/loko/traces/internal/scene"
	"github.com/loko-dns/loko/traces/internal/synth"
	"github.com/loko-dns/loko/traces/internal/tally"
	"github.com/loko-dns/loko/traces/internal/virtual"
)

const (
	// forecastProxies is a head and two proxies in each of four regions.
	forecastProxies = 12
	weekWriteShare  = 0.02
	// A log needs a day to learn from and some more to measure. Every hour of it is
	// simulated, busy or not.
	minForecastDays, maxForecastDays = 1.5, 92
)

var strategies = []virtual.Subscribing{
	virtual.RootOnly, virtual.Everywhere, virtual.Reactive, virtual.Forecast, virtual.Hindsight,
}

// Forecast compares forecast subscriptions with fixed, reactive and hindsight
// ones, on the simulator. Its synthetic "dns" workload is a week long.
func Forecast(ctx context.Context, o Options) (*Report, error) {
	trial := virtual.Trial{
		Period: time.Duration(float64(forecast.Day) / cmp.Or(o.Accelerate, 1)),
		Price:  cmp.Or(o.ForecastPrice, forecast.DefaultPrice),
	}
	if err := cmp.Or(o.Check(), o.checkForecast(), forecast.Check(trial.Price, trial.Period)); err != nil {
		return nil, err
	}
	runs, _ := o.runs() // checked
	trial.Knobs = runs[0]
	if o.Topology == "" {
		o.Proxies = cmp.Or(o.Proxies, forecastProxies)
	}
	return o.measure(ctx, o.syntheticWeek, func(w workload) (report.Report, error) {
		return o.compareSubscriptions(ctx, trial, w.Scene)
	})
}

func (o Options) compareSubscriptions(ctx context.Context, trial virtual.Trial, s *scene.Scene) (report.Report, error) {
	if err := checkDays(s, trial.Period); err != nil {
		return report.Report{}, err
	}
	section := report.Section{Title: fmt.Sprintf("Subscriptions at a price of %v, after the first day", trial.Price)}
	for _, trial.Subscribing = range strategies {
		result, err := trial.Run(ctx, s, o.progress("simulating "+string(trial.Subscribing)))
		if err != nil {
			return report.Report{}, err
		}
		section.Results = append(section.Results, result)
	}
	section.Note = describeWaits(section.Results)
	return report.Report{
		Title: "LOKO forecast subscriptions", Sections: []report.Section{section}, Busiest: busiest(s),
	}, nil
}

func (o Options) checkForecast() error {
	switch {
	case o.Real || o.Target != "":
		return errors.New("forecasts are compared over days, in virtual time: leave out real proxies and the target")
	case len(o.Levels) > 0 || o.Backup != "":
		return errors.New("forecasts are compared at level fresh, with the backup at the root: " +
			"leave out the levels and the backup")
	case o.Placement != nil:
		return errors.New("forecasts are compared with migration by threshold: leave out placement by budget")
	case o.Synthetic != "" && (o.Synthetic != "dns" || o.Logs.Rate > 0 || len(o.Zones) > 0):
		return errors.New("the synthetic workload for forecasts is dns, and lasts a week in zones of its own: " +
			"give only its operations")
	}
	return nil
}

// syntheticWeek is the [generator] for forecasts.
func (o Options) syntheticWeek(layout *scene.Options) event.Stream {
	return synth.Week{
		Seed: o.Seed, Operations: cmp.Or(o.Operations, defaultOperations),
		WriteShare: cmp.Or(o.UpdateShare, weekWriteShare), Regions: layout.Topology.Regions,
	}.Events()
}

func checkDays(s *scene.Scene, day time.Duration) error {
	switch days := float64(s.Duration) / float64(day); {
	case days < minForecastDays:
		return fmt.Errorf("the log covers %.1f hours, too little to learn a daily pattern from and then test it: "+
			"give %v hours or more, or use --synthetic dns",
			24*days, 24*minForecastDays)
	case days > maxForecastDays:
		return fmt.Errorf("the log covers %.0f days: check its times, or give %d days or fewer", days, maxForecastDays)
	case !virtual.Fits(s):
		return fmt.Errorf("%d keyspaces are too many to put on each of %d proxies: "+
			"sample the log, give the zones, or use fewer proxies",
			len(s.Keyspaces), len(s.Topology.Proxies))
	}
	return nil
}

// describeWaits gives the figures that subscriptions are for, which the table lacks.
func describeWaits(results []tally.Result) string {
	var waits []string
	for _, r := range results {
		if r.Reads.Count() == 0 {
			return "Nothing was read."
		}
		waits = append(waits, fmt.Sprintf("%s %.1f%% (%.1f ms)",
			r.Label, 100*(1-r.Reads.Under(time.Microsecond)), tally.Millis(r.Reads.Mean())))
	}
	note := "Reads that waited, and the mean latency of all: " + strings.Join(waits, ", ") + "."
	if results[0].Updates.Count() == 0 {
		note += " With no updates a subscription costs nothing: add some with --update-share."
	}
	return note
}
