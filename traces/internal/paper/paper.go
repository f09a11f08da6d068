// Package paper reruns the experiments of the WACCO dissertation (Bethea, 2015)
// on the simulator, with synthetic workloads.
package paper

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/traces/internal/scene"
	"github.com/loko-dns/loko/traces/internal/synth"
	"github.com/loko-dns/loko/traces/internal/tally"
	"github.com/loko-dns/loko/traces/internal/virtual"
)

const (
	defaultOperations = 100_000
	// maxParallel bounds the runs under way, for the sake of memory.
	maxParallel = 4
)

// The paper's trees, and its acceleration of NFS-β.
const (
	dnsProxies, nfsProxies = 76, 17
	nfsAcceleration        = 2
)

// Options say how to rerun the figures. The zero value is what docs/internals/evaluation.md reports.
type Options struct {
	Seed uint64
	// Operations is about how many each run has. The default is 100,000.
	Operations int
	// Progress, if not nil, is told now and then how much of all the work is done.
	Progress func(done, total int64)
}

// A Figure is one experiment.
type Figure struct {
	// Name is such as "Figure 5.2".
	Name, Title string
	// Published is what the paper found.
	Published string
	Points    []Point
}

// A Point is one run of a figure.
type Point struct {
	Result tally.Result
	run    run
}

// A workload is a synthetic trace at a load factor.
type workload struct {
	nfs  bool
	load float64
}

type run struct {
	workload
	knobs scene.Knobs
}

// Run reruns every figure. A run that figures share is made once.
func Run(ctx context.Context, o Options) ([]Figure, error) {
	o.Operations = cmp.Or(o.Operations, defaultOperations)
	figures := plan()
	var runs []run
	points := map[run][]*Point{}
	for _, f := range figures {
		for i, p := range f.Points {
			if points[p.run] == nil {
				runs = append(runs, p.run)
			}
			points[p.run] = append(points[p.run], &f.Points[i])
		}
	}
	progress := &progress{report: o.Progress, each: int64(o.Operations), runs: make([]int64, len(runs))}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(min(runtime.GOMAXPROCS(0), maxParallel))
	for i, r := range runs {
		group.Go(func() error {
			result, err := r.replay(ctx, o, func(done, total int64) { progress.advance(i, done, total) })
			for _, p := range points[r] {
				result.Label = p.Result.Label
				p.Result = result
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return figures, nil
}

// progress adds up that of the runs, and reports it from one at a time.
type progress struct {
	report func(done, total int64)
	each   int64

	mu   sync.Mutex
	runs []int64
	done int64
}

func (p *progress) advance(run int, done, total int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	share := done * p.each / total
	p.done += share - p.runs[run]
	p.runs[run] = share
	if p.report != nil {
		p.report(p.done, int64(len(p.runs))*p.each)
	}
}

func (r run) replay(ctx context.Context, o Options, progress func(done, total int64)) (tally.Result, error) {
	s, err := r.build(ctx, o)
	if err != nil {
		return tally.Result{}, err
	}
	result, err := virtual.Run(ctx, s, r.knobs, progress)
	return result, errors.Join(err, s.Close())
}

func (w workload) build(ctx context.Context, o Options) (*scene.Scene, error) {
	proxies, regions := dnsProxies, scene.World()
	options := scene.Options{Seed: o.Seed, Keys: synth.Keys}
	// A sample of independent queries is the same workload at a lower rate.
	events := synth.DNS{Seed: o.Seed, Queries: o.Operations, Rate: w.load * synth.FullDNSRate}.Events()
	if w.nfs {
		// Here sampling breaks up runs and duplicates, so it must really be done.
		proxies, regions = nfsProxies, regions[:1]
		options.Accelerate, options.Sample = nfsAcceleration, w.load/nfsAcceleration
		events = synth.NFS{
			Seed: o.Seed, Requests: int(float64(o.Operations) / options.Sample), Rate: synth.FullNFSRate,
		}.Events()
	}
	var err error
	if options.Topology, err = scene.Spread(proxies, regions); err != nil {
		return nil, err
	}
	return scene.Build(ctx, events, options)
}
