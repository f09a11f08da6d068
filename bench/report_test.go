//go:build linux

package main

import (
	"strings"
	"testing"
)

func TestReportGivesMediansAndPairedRatios(t *testing.T) {
	r := newReport([]row{{"a", "1"}, {"b", "2"}}, column{title: "rate", compare: true})
	for _, run := range [][2]float64{{10, 10}, {90, 30}, {20, 40}, {40, 20}} {
		r.add(0, run[0])
		r.add(1, run[1])
	}
	var out strings.Builder
	if err := r.write(&out, "Conditions."); err != nil {
		t.Fatal(err)
	}
	got := strings.Join(strings.Fields(out.String()), " ")
	if want := "of 4 runs. rate a 1 30 (10 to 90) b 2 25 (10 to 40) a / b 1.50 (0.50 to 3.00)"; !strings.HasSuffix(got, want) {
		t.Errorf("report is %q, want it to end %q", got, want)
	}
}
