package traces

import "testing"

func TestBudgetSweepLevelsOff(t *testing.T) {
	r, err := BudgetSweep(t.Context(), Options{Operations: 4000, Proxies: 16, Logs: Logs{Rate: 100}})
	if err != nil {
		t.Fatal(err)
	}
	results := r.report.Sections[0].Results
	results = results[:len(results)-1] // the threshold
	for i, r := range results {
		p := r.Placement
		if r.Failures > 0 || r.Migrations == 0 || p.Forbidden > 0 || p.Cost == 0 {
			t.Errorf("%s: %d failures and %d migrations, %+v", r.Label, r.Failures, r.Migrations, p)
		}
		if i > 0 && p.OverBudget > results[i-1].Placement.OverBudget {
			t.Errorf("%s: more solves were over budget than with less", r.Label)
		}
	}
	poor, ample, rich := results[0], results[len(results)-2], results[len(results)-1]
	if poor.Placement.OverBudget == 0 || ample.Placement.OverBudget > 0 {
		t.Errorf("solves over budget went from %d to %d, want from some to none", poor.Placement.OverBudget, ample.Placement.OverBudget)
	}
	if ample.Hops != rich.Hops || ample.Migrations != rich.Migrations || ample.Placement.Cost != rich.Placement.Cost {
		t.Errorf("%s and %s differ, though neither is reached", ample.Label, rich.Label)
	}
}
