package virtual

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/traces/internal/event"
	"github.com/loko-dns/loko/traces/internal/scene"
	"github.com/loko-dns/loko/traces/internal/synth"
	"github.com/loko-dns/loko/traces/internal/tally"
)

func newScene(t *testing.T, proxies int, events event.Stream) *scene.Scene {
	t.Helper()
	tree, err := scene.Spread(proxies, scene.World())
	if err != nil {
		t.Fatal(err)
	}
	s, err := scene.Build(t.Context(), events, scene.Options{Topology: tree})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s
}

// fromTokyo repeats an event three links below the root: tokyo-1, tokyo-0,
// california-0, virginia-0.
func fromTokyo(t *testing.T, e event.Event, times int, gap time.Duration) *scene.Scene {
	e.Region = "tokyo"
	return newScene(t, 8, func(yield func(event.Event, error) bool) {
		for i := 0; i < times && yield(e, nil); i++ {
			e.At += gap
		}
	})
}

func run(t *testing.T, s *scene.Scene, k scene.Knobs) tally.Result {
	t.Helper()
	r, err := Run(t.Context(), s, k, nil)
	if err != nil || r.Failures > 0 || r.Operations() != uint64(s.Count) {
		t.Fatalf("%s: %d of %d operations ended, and %d failed: %v", k.Label(), r.Operations(), s.Count, r.Failures, err)
	}
	return r
}

var query = event.Event{Name: "www.a.example."}

// atRoot keeps keyspaces at the root, on disks that take no time.
func atRoot() scene.Knobs {
	k := scene.DefaultKnobs()
	k.WarmUp, k.Threshold, k.Sync = false, 1, 0
	return k
}

func roundTrip(s *scene.Scene) (d time.Duration) {
	path := s.Topology.Path(s.Keyspaces[0].Dominant)
	for i := range path[1:] {
		d += 2 * s.Topology.Delay(path[i], path[i+1])
	}
	return d
}

func TestConcurrentReads(t *testing.T) {
	// One read fetches the keyspace, and a second later come ten together.
	s := newScene(t, 8, func(yield func(event.Event, error) bool) {
		e := event.Event{Name: query.Name, Region: "tokyo"}
		for i := range 11 {
			yield(e, nil)
			e.At = time.Second + time.Duration(i)*time.Millisecond
		}
	})
	cluster, forward := atRoot(), atRoot()
	forward.Forward = true
	trip := roundTrip(s)
	// That of a proxy which has timed no poll yet, and the tick that a node gives each input.
	const pollGap = 100*time.Millisecond/6 + time.Nanosecond
	for _, c := range []struct {
		knobs                  scene.Knobs
		hops, messages, paused uint64
		longest                time.Duration
	}{
		{cluster, 3 + 3, 6 + 6, 9, trip},
		{cluster.At(keyspace.Level{Kind: keyspace.Linearizable}), 3 + 6, 6 + 12, 8, trip + pollGap - time.Millisecond},
		{forward, 3 + 30, 4 + 40, 0, trip/2 + s.Topology.Delay(0, s.Keyspaces[0].Dominant)},
	} {
		r := run(t, s, c.knobs)
		if r.Hops != c.hops || r.Messages != c.messages || r.Paused != c.paused || r.Reads.Max() != c.longest {
			t.Errorf("%s: %d hops, %d messages, %d paused, longest %v; want %d, %d, %d, %v",
				r.Label, r.Hops, r.Messages, r.Paused, r.Reads.Max(), c.hops, c.messages, c.paused, c.longest)
		}
	}
}

func TestKeyspacesFollowDemand(t *testing.T) {
	s := fromTokyo(t, query, 1000, 10*time.Millisecond)
	for _, forward := range []bool{false, true} {
		k := atRoot()
		k.Threshold, k.Forward = 0.75, forward
		if r := run(t, s, k); r.Migrations != 3 || r.Reads.Quantile(0.5) != 0 {
			t.Errorf("%s: %d migrations, median %v", r.Label, r.Migrations, r.Reads.Quantile(0.5))
		}
	}
	if r := run(t, s, scene.DefaultKnobs()); r.Messages+r.Migrations != 0 || r.Heartbeats == 0 {
		t.Errorf("after a warm-up: %d messages, %d migrations, %d heartbeats", r.Messages, r.Migrations, r.Heartbeats)
	}
}

func TestUpdatesWaitForTheirBackup(t *testing.T) {
	s, k := fromTokyo(t, query, 1, 0), scene.DefaultKnobs()
	k.UpdateShare = 1
	if got, want := run(t, s, k).Updates.Max(), 2*s.Topology.Delay(0, 0)+2*k.Sync; got != want {
		t.Errorf("with the parent as backup an update took %v, want %v", got, want)
	}
	// Up to the root, down to the host and back, and down again.
	k.Policy.Durability, k.Sync = keyspace.DurabilityRoot, 0
	if got, want := run(t, s, k).Updates.Max(), 2*roundTrip(s); got != want {
		t.Errorf("through the root an update took %v, want %v", got, want)
	}
}

func TestLargeFilesAreReadByBlock(t *testing.T) {
	const reads, block = 500, 4096
	s, k := fromTokyo(t, event.Event{Kind: event.Read, Name: "f", Offset: 1 << 30, Size: block}, reads, 20*time.Millisecond), atRoot()
	k.Threshold = 0.75
	r := run(t, s, k)
	if perLink := r.Bytes / reads / 3; r.Migrations+r.Paused != 0 || perLink < block || perLink > 2*block || r.Reads.Max() != roundTrip(s) {
		t.Errorf("%d migrations, %d paused, %d bytes a link, longest %v", r.Migrations, r.Paused, perLink, r.Reads.Max())
	}
	k.CutOff = 2 << 30
	if r := run(t, s, k); r.Migrations != 3 {
		t.Errorf("%d migrations under the cut-off, want 3", r.Migrations)
	}
}

func TestEveryPolicyIsRepeatable(t *testing.T) {
	s := newScene(t, 20, synth.DNS{Queries: 600, Rate: 300}.Events())
	var all []scene.Knobs
	for level := range levels {
		all = append(all, scene.DefaultKnobs().At(keyspace.Level{Kind: keyspace.LevelKind(level), Bound: time.Second}))
	}
	everywhere := scene.DefaultKnobs()
	everywhere.Policy = keyspace.DefaultPolicy()
	for _, k := range slices.Concat(all, []scene.Knobs{everywhere}) {
		k.UpdateShare = 0.1
		r := run(t, s, k)
		if r.Updates.Count() == 0 || !reflect.DeepEqual(r, run(t, s, k)) {
			t.Errorf("%v: two runs differ, or had no updates", k.Policy)
		}
		if k.Policy.Replicas == keyspace.ReplicasAll && r.Hops > 0 {
			t.Errorf("fresh reads of keyspaces that are everywhere made %d hops", r.Hops)
		}
	}
}

func TestLongSilencesAreSkipped(t *testing.T) {
	const year = 365 * 24 * time.Hour
	if r := run(t, fromTokyo(t, query, 2, year), atRoot()); r.Duration != year || r.Heartbeats > 1000 {
		t.Errorf("%d heartbeats over %v", r.Heartbeats, r.Duration)
	}
}

func TestCancel(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if _, err := Run(ctx, fromTokyo(t, query, 10, time.Second), atRoot(), func(_, _ int64) { cancel() }); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
