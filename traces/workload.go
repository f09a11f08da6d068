package traces

import (
	"cmp"
	"context"
	"errors"

	"github.com/loko-dns/loko/signer"
	"github.com/loko-dns/loko/traces/internal/event"
	"github.com/loko-dns/loko/traces/internal/report"
	"github.com/loko-dns/loko/traces/internal/scene"
	"github.com/loko-dns/loko/traces/internal/synth"
)

// syntheticLoad is the paper's usual load factor.
const syntheticLoad = 0.1

// A workload is a scene, and what it was built from.
type workload struct {
	*scene.Scene
	zones []*signer.ZoneFile
	log   *Summary // nil if it is synthetic
}

// A generator returns synthetic events for a layout, which it may add to.
type generator func(layout *scene.Options) event.Stream

// measure builds the workload, runs an experiment on it, and adds the setting to
// the experiment's report.
func (o Options) measure(
	ctx context.Context, generate generator, experiment func(workload) (report.Report, error),
) (*Report, error) {
	w, err := o.load(ctx, generate)
	if err != nil {
		return nil, err
	}
	r, err := experiment(w)
	if err != nil {
		return nil, errors.Join(err, w.Close())
	}
	r.Setting = o.describe(w.Scene, w.log)
	return &Report{Log: w.log, report: r}, w.Close()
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
		layout.Zones = append(layout.Zones, scene.Zone{
			Origin: file.Origin(), Size: int64(file.Records()) * scene.EntrySize,
		})
	}
	return layout, files, nil
}

// load reads the logs, or generates the events if they are synthetic.
func (o Options) load(ctx context.Context, generate generator) (workload, error) {
	layout, zones, err := o.layout()
	if err != nil {
		return workload{}, err
	}
	if o.Synthetic != "" {
		events := generate(&layout)
		s, err := scene.Build(ctx, events, layout)
		return workload{Scene: s, zones: zones}, err
	}
	log, err := o.Logs.open(ctx)
	if err != nil {
		return workload{}, err
	}
	defer log.Close()
	s, err := scene.Build(ctx, counted(log.Events(), o.progress("reading")), layout)
	return workload{Scene: s, zones: zones, log: new(Summary(log.Summary()))}, err
}

// counted reports each event to progress as it passes.
func counted(events event.Stream, progress func(done, total int64)) event.Stream {
	return func(yield func(event.Event, error) bool) {
		var read int64
		for e, err := range events {
			read++
			progress(read, 0)
			if !yield(e, err) {
				return
			}
		}
	}
}

// syntheticEvents is the [generator] of the paper's two workloads.
func (o Options) syntheticEvents(layout *scene.Options) event.Stream {
	count := cmp.Or(o.Operations, defaultOperations)
	if o.Synthetic == "nfs" {
		return synth.NFS{Seed: o.Seed, Requests: count, Rate: cmp.Or(o.Logs.Rate, synth.FullNFSRate)}.Events()
	}
	layout.Keys = synth.Keys
	rate := cmp.Or(o.Logs.Rate, syntheticLoad*synth.FullDNSRate)
	return synth.DNS{Seed: o.Seed, Queries: count, Rate: rate, Regions: layout.Topology.Regions}.Events()
}
