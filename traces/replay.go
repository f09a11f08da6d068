package traces

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/loko-dns/loko/signer"
	"github.com/loko-dns/loko/traces/internal/event"
	"github.com/loko-dns/loko/traces/internal/live"
	"github.com/loko-dns/loko/traces/internal/report"
	"github.com/loko-dns/loko/traces/internal/scene"
	"github.com/loko-dns/loko/traces/internal/synth"
	"github.com/loko-dns/loko/traces/internal/tally"
	"github.com/loko-dns/loko/traces/internal/virtual"
)

const (
	busiestListed = 10
	// syntheticLoad is the paper's usual load factor.
	syntheticLoad = 0.1
)

// Replay reads a workload once, and runs it at each level.
func Replay(ctx context.Context, o Options) (_ *Report, err error) {
	if err := o.Check(); err != nil {
		return nil, err
	}
	layout, files, err := o.layout()
	if err != nil {
		return nil, err
	}
	r := &Report{}
	s, err := o.read(ctx, layout, r)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	if s.Count == 0 {
		return nil, errors.New("there is no query to replay: count the log to see what was skipped, or sample more of it")
	}
	runs, _ := o.runs() // checked
	var section report.Section
	for _, k := range runs {
		result, err := o.run(ctx, s, k, files)
		if err != nil {
			return nil, err
		}
		section.Results = append(section.Results, result)
	}
	r.report = report.Report{Title: "LOKO replay", Setting: o.describe(s, r.Log), Sections: []report.Section{section}}
	if o.Target == "" {
		r.report.Busiest = busiest(s)
	}
	return r, nil
}

// layout returns the tree and the zones that a workload runs on, and the zones' files.
func (o Options) layout() (layout scene.Options, files []*signer.ZoneFile, err error) {
	layout = scene.Options{Sample: o.Sample, Accelerate: o.Accelerate, Seed: o.Seed}
	if layout.Topology, err = o.topology(); err != nil {
		return layout, nil, err
	}
	if err := o.checkRules(layout.Topology); err != nil {
		return layout, nil, err
	}
	for _, path := range o.Zones {
		file, err := signer.ReadZoneFile(path, "")
		if err != nil {
			return layout, nil, err
		}
		files = append(files, file)
		layout.Zones = append(layout.Zones, scene.Zone{Origin: file.Origin(), Size: int64(file.Records()) * scene.EntrySize})
	}
	return layout, files, nil
}

// read builds the scene, and notes in r what the logs held.
func (o Options) read(ctx context.Context, layout scene.Options, r *Report) (*scene.Scene, error) {
	count := cmp.Or(o.Operations, defaultOperations)
	switch o.Synthetic {
	case "dns":
		layout.Keys = synth.Keys
		rate := cmp.Or(o.Logs.Rate, syntheticLoad*synth.FullDNSRate)
		return scene.Build(ctx, synth.DNS{Seed: o.Seed, Queries: count, Rate: rate, Regions: layout.Topology.Regions}.Events(), layout)
	case "nfs":
		return scene.Build(ctx, synth.NFS{Seed: o.Seed, Requests: count, Rate: cmp.Or(o.Logs.Rate, synth.FullNFSRate)}.Events(), layout)
	}
	log, err := o.Logs.open(ctx)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	defer func() { r.Log = new(summarize(log)) }()
	progress, read := o.progress("reading"), int64(0)
	return scene.Build(ctx, func(yield func(event.Event, error) bool) {
		for e, err := range log.Events() {
			read++
			if progress(read, 0); !yield(e, err) {
				return
			}
		}
	}, layout)
}

func (o Options) run(ctx context.Context, s *scene.Scene, k scene.Knobs, files []*signer.ZoneFile) (tally.Result, error) {
	inRealTime := fmt.Sprintf("replaying for %v", s.Duration.Round(time.Second))
	switch {
	case o.Target != "":
		return live.Target(ctx, s, o.Target, o.progress(inRealTime))
	case o.Real:
		return live.Tree(ctx, s, k, files, o.progress(inRealTime+" at "+k.Label()))
	}
	return virtual.Run(ctx, s, k, o.progress("simulating "+k.Label()))
}

func (o Options) describe(s *scene.Scene, log *Summary) string {
	source := "a synthetic " + o.Synthetic + " workload"
	if log != nil {
		if source = "a log (" + log.Format + ")"; !log.Timed {
			source = fmt.Sprintf("a log without times (%s), at %.0f a second,", log.Format, float64(s.Count-1)/max(s.Duration, 1).Seconds())
		}
	}
	place := fmt.Sprintf("for %d keyspaces, on %d simulated proxies", len(s.Keyspaces), len(s.Topology.Proxies))
	if o.Real {
		place = fmt.Sprintf("for %d keyspaces, on %d real proxies", len(s.Keyspaces), len(s.Topology.Proxies))
	} else if o.Target != "" {
		place = "against " + o.Target
	}
	return fmt.Sprintf("%d operations of %s over %v, %s.", s.Count, source, s.Duration.Round(time.Millisecond), place)
}

func busiest(s *scene.Scene) (list []report.Keyspace) {
	sorted := slices.SortedStableFunc(slices.Values(s.Keyspaces), func(a, b scene.Keyspace) int { return cmp.Compare(b.Operations, a.Operations) })
	for _, k := range sorted[:min(len(sorted), busiestListed)] {
		list = append(list, report.Keyspace{Name: k.Name, Operations: k.Operations, Dominant: s.Topology.Proxies[k.Dominant].Name})
	}
	return list
}
