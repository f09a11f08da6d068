package traces_test

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/traces"
)

func compareForecasts(t *testing.T, o traces.Options) map[string]result {
	t.Helper()
	report, err := traces.Forecast(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	var decoded struct{ Sections []struct{ Results []result } }
	if text, err := json.Marshal(report); err != nil || json.Unmarshal(text, &decoded) != nil {
		t.Fatalf("bad JSON: %v: %s", err, text)
	}
	results := map[string]result{}
	for _, r := range decoded.Sections[0].Results {
		if results[r.Label] = r; r.Failures > 0 || r.Reads.Count == 0 || r.Reads.Count != results["fixed-root"].Reads.Count {
			t.Errorf("%s did not answer every read: %+v", r.Label, r)
		}
	}
	return results
}

func TestForecastOfASyntheticWeek(t *testing.T) {
	o := traces.Options{Synthetic: "dns", Operations: 4000, Proxies: 4, Accelerate: 50, Seed: 1}
	results := compareForecasts(t, o)
	order := []string{"fixed-all", "hindsight", "forecast", "reactive", "fixed-root"}
	for i, label := range order[1:] {
		if better := order[i]; results[better].Reads.Mean >= results[label].Reads.Mean {
			t.Errorf("%s has %+v, and %s %+v", better, results[better].Reads, label, results[label].Reads)
		}
	}
	if again := compareForecasts(t, o); !reflect.DeepEqual(results, again) {
		t.Errorf("one seed gave %v and then %v", results, again)
	}
}

// mornings is a log in which two clients each ask every other minute, from 9 to 10.
func mornings(t *testing.T, days int) traces.Logs {
	var log strings.Builder
	for day := range days {
		for minute := range 60 {
			fmt.Fprintf(&log, "%s client @0x1 192.0.2.%d#4000 (example.com): query: example.com IN A + (192.0.2.53)\n",
				time.Date(2026, 3, 1+day, 9, minute, 0, 0, time.UTC).Format("02-Jan-2006 15:04:05.000"), minute%2)
		}
	}
	return traces.Logs{Paths: file(t, "queries.log", log.String())}
}

func TestForecastOfALog(t *testing.T) {
	o := traces.Options{Logs: mornings(t, 3), Proxies: 2}
	if r := compareForecasts(t, o); r["forecast"].Reads.Count != 120 || r["forecast"].Reads.Mean != 0 || r["reactive"].Reads.Mean == 0 {
		t.Errorf("after the first day, reads should wait without a forecast only: %+v", r)
	}
	o.ForecastPrice = 100
	if r := compareForecasts(t, o); r["forecast"].Reads != r["reactive"].Reads {
		t.Errorf("a price above any saving should leave the reactive rule: %+v", r)
	}
}

func TestForecastRefusals(t *testing.T) {
	for want, o := range map[string]traces.Options{
		"covers 25.0 hours": {Logs: mornings(t, 2)},
		"check its times":   {Logs: mornings(t, 100)},
		"price of -1":       {Synthetic: "dns", ForecastPrice: -1},
		"virtual time":      {Synthetic: "dns", Real: true},
		"level fresh":       {Synthetic: "dns", Levels: []string{"cluster"}},
		"by threshold":      {Synthetic: "dns", Placement: &traces.PlacementOptions{}},
		"is dns":            {Synthetic: "nfs"},
	} {
		if _, err := traces.Forecast(t.Context(), o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
