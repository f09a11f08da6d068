package paper

import (
	"fmt"
	"slices"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/traces/internal/scene"
	"github.com/loko-dns/loko/traces/internal/tally"
)

// An axis is a knob that a figure varies.
type axis struct {
	name string
	set  func(*run, float64)
}

var (
	updateShare = axis{"u", func(r *run, u float64) { r.knobs.UpdateShare = u }}
	threshold   = axis{"m", func(r *run, m float64) { r.knobs.Threshold = m }}
	loadFactor  = axis{"load factor", func(r *run, load float64) { r.load = load }}
)

// series returns a point for each of the knob's values.
func (a axis) series(name string, r run, values ...float64) (points []Point) {
	for _, x := range values {
		a.set(&r, x)
		points = append(points, Point{Result: tally.Result{Label: fmt.Sprintf("%s, %s = %v", name, a.name, x)}, run: r})
	}
	return points
}

func (r run) at(level keyspace.LevelKind) run {
	r.knobs = r.knobs.At(keyspace.Level{Kind: level})
	return r
}

// plan returns the figures, with their runs yet to be made.
func plan() []Figure {
	usual := run{workload{load: 0.1}, scene.DefaultKnobs()}
	usual.knobs.CutOff, usual.knobs.BlockThreshold = keyspace.MaxTreeSize, keyspace.MaxTreeSize
	nfs := usual
	nfs.nfs = true
	updated := usual
	updated.knobs.UpdateShare = 0.01
	forward := updated
	forward.knobs.Forward = true
	rooted := updated
	rooted.knobs.Policy.Durability = keyspace.DurabilityRoot
	thresholds := []float64{0.55, 0.65, 0.75, 0.85, 0.95, 1}

	return []Figure{{
		"Figure 5.2", "Latency as updates grow (synthetic DNS)",
		"89.5%, 86.7% and 84.7% of reads, and 67.7% and 66.0% of updates, took under 100 ms.",
		updateShare.series("cluster", usual, 0, 0.005, 0.01),
	}, {
		"Figure 5.3", "Migration, which m = 1 turns off (synthetic DNS)",
		"Against none, migration at m = 0.95 sent 19% fewer messages, " +
			"and took the 85th percentile from 120 ms to 100 ms.",
		threshold.series("cluster", usual, thresholds...),
	}, {
		"Figure 5.4", "Backups (synthetic DNS)",
		"A backup for each proxy slowed updates more than reads.",
		slices.Concat(
			updateShare.series("backup at the parent", updated, 0.01),
			updateShare.series("backup at the root", rooted, 0.01),
		),
	}, {
		"Figure 5.5", "Messages and hops as load grows (synthetic DNS)",
		"Messages per operation fell with load. A read travelled about 1.75 hops at load factor 1.",
		loadFactor.series("cluster", updated, 0.01, 0.1, 0.25, 0.5, 1),
	}, {
		"Figure 5.6", "Levels against forwarding every read (synthetic DNS)",
		"Forwarding every read overloaded the proxies at load factor 0.015, and cluster consistency not before 0.6.",
		slices.Concat(
			loadFactor.series("cluster", updated, 0.01, 0.1, 1),
			loadFactor.series("forward-every-read", forward, 0.01, 0.1, 1),
			loadFactor.series("linearizable", updated.at(keyspace.Linearizable), 0.01, 0.1, 1),
			loadFactor.series("fresh", updated.at(keyspace.Fresh), 0.01, 0.1, 1),
		),
	}, {
		"Figure 6.4", "Migration (synthetic NFS-β)",
		"Latency hardly changed with m. At 0.85 there were 55% of the migrations and 90% of the bytes of 0.55.",
		threshold.series("cluster", nfs, thresholds...),
	}, {
		"Figure 6.5", "Messages and hops as load grows (synthetic NFS-β)",
		"Messages per operation fell from 2.33 at load factor 0.1 to 1.02 at 1, and hops fell too.",
		loadFactor.series("cluster", nfs, 0.1, 0.25, 0.5, 1),
	}}
}
