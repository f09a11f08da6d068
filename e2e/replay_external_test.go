//go:build external

package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

type replayResult struct {
	Label    string
	Failures int
	Rcodes   map[string]int
	Reads    struct {
		Count  int
		Median float64 `json:"p50_ms"`
		P90    float64 `json:"p90_ms"`
		Mean   float64 `json:"mean_ms"`
	}
}

func replayResults(t *testing.T, home *lab.Home, args ...string) []replayResult {
	t.Helper()
	var report struct {
		Sections []struct{ Results []replayResult }
	}
	if err := json.Unmarshal([]byte(home.Run(append([]string{"replay", "--json"}, args...)...)), &report); err != nil {
		t.Fatal(err)
	}
	return report.Sections[0].Results
}

// With no remote, Knot sends nothing but replies.
const knotRoot = `
server:
  listen: %[2]s
  rundir: %[1]s
database:
  storage: %[1]s
zone:
  - domain: .
    file: %[3]s
    zonefile-sync: -1
    journal-content: none
`

func TestReplayOfARootServerAgreesWithKnot(t *testing.T) {
	corpus := os.Getenv("LOKO_CORPUS")
	if corpus == "" {
		t.Skip("LOKO_CORPUS is not set")
	}
	capture, zone := filepath.Join(corpus, "logs", "root-nsd-live.pcap"), filepath.Join(corpus, "zones", "root.zone")
	home, knot := lab.NewHome(t), lab.FreeAddr(t)
	config := fmt.Sprintf(knotRoot, t.TempDir(), strings.Replace(knot, ":", "@", 1), zone)
	lab.Spawn(t, "knot", exec.Command("knotd", "-c", lab.WriteFile(t, "knot.conf", config)))
	proxy := home.Found("root", zone)
	lab.Eventually(t, func() error {
		reply, err := dns.Exchange(new(dns.Msg).SetQuestion(".", dns.TypeSOA), knot)
		if err == nil && len(reply.Answer) == 0 {
			return fmt.Errorf("the zone is not loaded: %s", dns.RcodeToString[reply.Rcode])
		}
		return err
	})

	ours := replayResults(t, home, capture, "--accelerate", "20", "--target", proxy.DNS)[0]
	theirs := replayResults(t, home, capture, "--accelerate", "20", "--target", knot)[0]
	if t.Logf("LOKO %+v\nKnot %+v", ours, theirs); ours.Failures > 0 || !maps.Equal(ours.Rcodes, theirs.Rcodes) {
		t.Error("the response codes differ")
	}
	if simulated := replayResults(t, home, capture, "--zone", zone, "--level", "fresh")[0]; simulated.Reads.Count != ours.Reads.Count {
		t.Errorf("the simulator answered %d queries", simulated.Reads.Count)
	}
}

// The links' delays are far above any cost of computing, so a busy machine
// stays within the bound.
func TestSimulatorAgreesWithRealProxies(t *testing.T) {
	var log strings.Builder
	log.WriteString("time,client,name,type\n")
	random := rand.New(rand.NewPCG(1, 1))
	for i := range 1000 {
		fmt.Fprintf(&log, "%.3f,10.0.%d.%d,www.zone%d.com,AAAA\n", 1.8e9+float64(i)/200, random.IntN(100), random.IntN(250), random.IntN(5))
	}
	home := lab.NewHome(t)
	args := []string{lab.WriteFile(t, "synthetic.csv", log.String()), "--proxies", "7", "--cold", "--threshold", "1", "--level", "cluster,linearizable"}
	simulated, measured := replayResults(t, home, args...), replayResults(t, home, append(args, "--real")...)
	for i, s := range simulated {
		r := measured[i]
		t.Logf("%s: simulated %+v, real %+v", s.Label, s.Reads, r.Reads)
		if r.Reads.Count != s.Reads.Count || math.Abs(r.Reads.Mean/s.Reads.Mean-1) > 0.25 {
			t.Errorf("%s: the two differ by more than a quarter", s.Label)
		}
	}
}
