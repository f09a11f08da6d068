package placer

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/plan/placement"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
)

func TestAMisspeltRuleIsWarnedOfOnce(t *testing.T) {
	terms, err := placement.NewTerms(placement.Options{Budget: 10, Shares: []string{"wset=2"}})
	if err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	p := Placer{
		Planner: placement.Planner{Terms: terms}, Site: placement.Site{Name: "a", Region: "west"},
		Roster: roster.New(), Log: slog.New(slog.NewTextHandler(&out, nil)),
	}
	if first, second := p.allowance(), p.allowance(); first <= 0 || first != second {
		t.Errorf("the allowance is %v, then %v", first, second)
	}
	if strings.Count(out.String(), "wset") != 1 {
		t.Errorf("the log has:\n%s", &out)
	}
}
