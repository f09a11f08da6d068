//go:build external

package sim

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/sim/history"
)

func TestManySeeds(t *testing.T) {
	t.Parallel()
	runSeeds(t, Options{Seed: 1000}, 1500)
}

func TestLargeTree(t *testing.T) { runSeeds(t, Options{Proxies: 100}, 3) }

// A mutation plants a fault in the overlay's source.
type mutation struct {
	name, file, from, to string
	breaks               history.Promise
}

var mutations = []mutation{
	{
		"no Lamport rule", "read.go",
		"!a.fromHost || a.stamp.Compare(w.after) <= 0", "!a.fromHost",
		history.Sequential,
	},
	{
		"acknowledging before subscribers confirm", "push.go",
		"o.waiting > 0 || !ps.disk.hasFinished(o.batch)", "!ps.disk.hasFinished(o.batch)",
		history.Freshness,
	},
	{
		"a linearizable read joins the poll in flight", "read.go",
		"return need{host: true}", "return need{host: true, after: r.After, maxAge: forever}",
		history.Linearizability,
	},
	{
		"the node answers after its lease has ended", "replica.go",
		"max(r.asOf, cp.leases.lastLeased())", "cp.now",
		history.Freshness,
	},
	{
		"the host answers after its lease has ended", "replica.go",
		"cp.hosts(r) && cp.leases.leased() && ", "cp.hosts(r) && ",
		history.ClusterOrder,
	},
	{
		"the edge answers after its lease has ended", "node.go",
		"n.leases.servedUntil()", "n.leases.servedUntil() + n.leases.length()",
		history.Freshness,
	},
	{
		"a new root does not wait for old leases", "root.go",
		"ls.now + plusDrift(wait)", "ls.now",
		history.Freshness,
	},
	{
		"leases are measured on the clock that is slewed", "../internal/sim/proxy.go",
		"int64(now)*c.drift/10000", "int64(now)*(c.drift+c.slew)/10000",
		history.Freshness,
	},
	{
		"a deposed leader keeps its lease", "root.go",
		"confirmed + minusDrift(n.leases.rootLength)", "confirmed + 4*n.leases.rootLength",
		history.Freshness,
	},
	{
		"a state is shown before it is saved", "read.go",
		"if rd.disk.isSaved(r) {", "if true {",
		history.Monotonicity,
	},
	{
		"a transaction's first part stays when another is refused", "transaction.go",
		"if refusal != nil {", "if r, p := replicas[0], proposals[0]; refusal != nil {\n if p != nil {\n r.pipeline = append(r.pipeline, p)\n}",
		history.Atomicity,
	},
	{
		"a read of several objects looks at one of them late", "transaction.go",
		"func() { _ = j.done(parts) })", "func() { r := replicas[0]; parts[0].delta = r.deltaTo(r.snapshot, j.parts[0].from); _ = j.done(parts) })",
		history.Serializability,
	},
	{
		"a transaction waits for those before it, and they for it", "transaction.go",
		"	j.uncertain = true\n	whole :=", "	if len(tx.requests.heap) > 4 {\n tx.queued = append(tx.queued, j)\n return\n}\n	whole :=",
		progress,
	},
	{
		"a causal read heeds only its own object's mark", "causal.go",
		"since = max(since, cs.heldSince(m))", "",
		history.Causality,
	},
	{
		"a copy is shown that an excerpt has outrun", "interest.go",
		"return r.Version.Number < i.number && ", "return false && ",
		history.Monotonicity,
	},
	{
		"an excerpt is cut from a version that is not settled", "excerpt.go",
		"case r.held() && r.installed >= ", "case false && r.installed >= ",
		history.Monotonicity,
	},
	{
		"a bunch comes one update late", "lag.go",
		"missed <= r.MaxMissed", "missed <= r.MaxMissed+1",
		history.BoundedLag,
	},
	{
		"the root takes a later state on its signature alone", "recover.go",
		"related = rc.compare(r, d)", "",
		sinceRestore,
	},
	{
		"the root takes a state without proof after it has committed", "recover.go",
		"related == unknownBranch && unchangedSinceRestore", "related == unknownBranch",
		sinceRestore,
	},
	{
		"an edge takes a later state on its signature alone", "lineage.go",
		"return relationOf(d.lineage[i].From == r.Version)", "return relationOf(!c.root || d.lineage[i].From == r.Version)",
		branchKept,
	},
	{
		"the root hosts what it takes over, wherever it stands", "region.go",
		"return r.allows(c.config.Region)", "return c.root || r.allows(c.config.Region)",
		regionKept,
	},
}

// scenarios catch the faults that random seeds meet too seldom.
var scenarios = map[string]string{
	"the host answers after its lease has ended":           "TestScenarioDeposedLeaderIsRead",
	"a copy is shown that an excerpt has outrun":           "TestScenarioExcerptsOutrunTheirCopy",
	"an excerpt is cut from a version that is not settled": "TestScenarioColdEdgeRestartsBelowASlowSubscriber",
}

// TestPlantedFaults builds the simulator against a faulty core, and demands that
// the right checker objects.
func TestPlantedFaults(t *testing.T) {
	t.Parallel()
	for _, m := range mutations {
		t.Run(m.name, func(t *testing.T) {
			trial := []string{"-run", "^TestSeeds$", "-seeds", "2000", "-until", string(m.breaks)}
			if scenario, ok := scenarios[m.name]; ok {
				trial = []string{"-run", "^" + scenario + "$"}
			}
			args := append([]string{"test", "-vet=off", "-overlay", m.plant(t), "."}, trial...)
			out, _ := exec.CommandContext(t.Context(), "go", args...).CombinedOutput()
			caught := regexp.MustCompile(`(seed \d+: )?(at \S+ )?violated "` + string(m.breaks) + `"`).Find(out)
			if caught == nil {
				t.Fatalf("no seed violated %q:\n%s", m.breaks, out)
			}
			t.Logf("%s", caught)
		})
	}
}

// plant writes the mutated source, and returns a file for go's -overlay flag.
func (m mutation) plant(t *testing.T) string {
	t.Helper()
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	original, err := filepath.Abs(filepath.Join("..", "..", "overlay", m.file))
	must(err)
	source, err := os.ReadFile(original)
	must(err)
	if n := strings.Count(string(source), m.from); n != 1 {
		t.Fatalf("%s has %q %d times, not once: update the mutation", m.file, m.from, n)
	}
	dir := t.TempDir()
	mutated, overlay := filepath.Join(dir, filepath.Base(m.file)), filepath.Join(dir, "overlay.json")
	must(os.WriteFile(mutated, []byte(strings.Replace(string(source), m.from, m.to, 1)), 0o600))
	replacements, err := json.Marshal(map[string]map[string]string{"Replace": {original: mutated}})
	must(err)
	must(os.WriteFile(overlay, replacements, 0o600))
	return overlay
}
