package virtual

import (
	"fmt"
	"testing"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/traces/internal/scene"
	"github.com/loko-dns/loko/traces/internal/synth"
	"github.com/loko-dns/loko/traces/internal/tally"
)

// BenchmarkAffinity gives figures for docs/internals/evaluation.md.
func BenchmarkAffinity(b *testing.B) {
	k := scene.DefaultKnobs()
	k.CutOff = keyspace.MaxTreeSize
	for _, affinity := range []float64{1, 30} {
		b.Run(fmt.Sprint(affinity), func(b *testing.B) { measure(b, affinity, k) })
	}
}

func measure(b *testing.B, affinity float64, k scene.Knobs) {
	tree, err := scene.Spread(76, scene.World())
	if err != nil {
		b.Fatal(err)
	}
	workload := synth.DNS{Queries: 100_000, Rate: 0.1 * synth.FullDNSRate, Affinity: affinity}
	s, err := scene.Build(b.Context(), workload.Events(), scene.Options{Topology: tree, Keys: synth.Keys})
	if err != nil {
		b.Fatal(err)
	}
	defer s.Close()
	k.UpdateShare = 0.01
	var r tally.Result
	for b.Loop() {
		if r, err = Run(b.Context(), s, k, nil); err != nil || r.Failures > 0 {
			b.Fatalf("%d failures: %v", r.Failures, err)
		}
	}
	b.ReportMetric(100*r.Reads.Under(100*time.Millisecond), "%<100ms")
}
