//go:build external

package placement

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// lpFile writes a program in CPLEX's format. For the least cost it drops the budget.
func lpFile(p Program, leastCost bool) string {
	var gain, cost, rows, names strings.Builder
	places := make([]string, len(p.Most))
	for i, options := range p.Items {
		for _, o := range options {
			x := fmt.Sprintf("x%d_%d\n", i, o.Place)
			fmt.Fprintf(&gain, "%+.17g %s", o.Gain, x)
			fmt.Fprintf(&cost, "%+.17g %s", o.Cost, x)
			rows.WriteString("+ " + x)
			names.WriteString(x)
			places[o.Place] += "+ " + x
		}
		rows.WriteString("= 1\n")
	}
	for j, sum := range places {
		if sum != "" {
			fmt.Fprintf(&rows, "%s>= %d\n%s<= %d\n", sum, p.Least[j], sum, p.Most[j])
		}
	}
	if leastCost {
		return fmt.Sprintf("Minimize\n%sSubject To\n%sBinary\n%sEnd\n", &cost, &rows, &names)
	}
	return fmt.Sprintf("Maximize\n%sSubject To\n%s<= %.17g\n%sBinary\n%sEnd\n", &gain, &cost, p.Budget, &rows, &names)
}

var solutionLine = regexp.MustCompile(`(?m)^s mip \d+ \d+ ([on]) (\S+)$`)

func glpsol(t *testing.T, p Program, leastCost bool) (objective float64, feasible bool) {
	t.Helper()
	in, out := filepath.Join(t.TempDir(), "in"), filepath.Join(t.TempDir(), "out")
	if err := os.WriteFile(in, []byte(lpFile(p, leastCost)), 0o600); err != nil {
		t.Fatal(err)
	}
	log, err := exec.CommandContext(t.Context(), "glpsol", "--lp", in, "--tmlim", "60", "-w", out).CombinedOutput()
	text, _ := os.ReadFile(out)
	match := solutionLine.FindSubmatch(text)
	if err != nil || match == nil {
		t.Fatalf("glpsol proved nothing: %v\n%s", err, log)
	}
	if objective, err = strconv.ParseFloat(string(match[2]), 64); err != nil {
		t.Fatal(err)
	}
	return objective, match[1][0] == 'o'
}

func TestSolveEqualsGlpsol(t *testing.T) {
	var within, over int
	for seed := range uint64(120) {
		random := rand.New(rand.NewPCG(seed, 1))
		var p Program
		if seed%2 == 0 {
			p = randomProgram(random, 50+random.IntN(150), 3+random.IntN(6))
		} else {
			p = inUnits(randomProxy(t, random, 100+random.IntN(400)).program())
		}
		s, err := solve(t, p, Limit{})
		want, feasible := glpsol(t, p, false)
		got := s.Gain
		if feasible {
			within++
		} else if want, feasible = glpsol(t, p, true); feasible {
			over, got = over+1, s.Cost
		}
		if feasible == errors.Is(err, ErrNoRoom) || feasible && !near(got, want) || s.Gap() != 0 {
			t.Errorf("seed %d: got %v with a gap of %v (%v), and glpsol %v (%t)", seed, got, s.Gap(), err, want, feasible)
		}
	}
	if within < 60 || over < 5 {
		t.Errorf("only %d cases were within their budgets, and %d over", within, over)
	}
}

// inUnits lifts costs, which are tiny for one second, above glpsol's tolerances.
func inUnits(p Program) Program {
	const scale = 1e10
	p.Budget *= scale
	for _, options := range p.Items {
		for k := range options {
			options[k].Cost *= scale
		}
	}
	return p
}
