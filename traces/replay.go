package traces

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/loko-dns/loko/traces/internal/live"
	"github.com/loko-dns/loko/traces/internal/report"
	"github.com/loko-dns/loko/traces/internal/scene"
	"github.com/loko-dns/loko/traces/internal/tally"
	"github.com/loko-dns/loko/traces/internal/virtual"
)

const busiestListed = 10

// Replay reads a workload once, and runs it at each level.
func Replay(ctx context.Context, o Options) (*Report, error) {
	if err := o.Check(); err != nil {
		return nil, err
	}
	return o.measure(ctx, o.syntheticEvents, func(w workload) (report.Report, error) {
		r := report.Report{Title: "LOKO replay", Sections: make([]report.Section, 1)}
		if w.Count == 0 {
			return r, errors.New("there is no query to replay: " +
				"count the log to see what was skipped, or sample more of it")
		}
		runs, _ := o.runs() // checked
		for _, k := range runs {
			result, err := o.run(ctx, w, k)
			if err != nil {
				return r, err
			}
			r.Sections[0].Results = append(r.Sections[0].Results, result)
		}
		if o.Target == "" {
			r.Busiest = busiest(w.Scene)
		}
		return r, nil
	})
}

func (o Options) run(ctx context.Context, w workload, k scene.Knobs) (tally.Result, error) {
	inRealTime := fmt.Sprintf("replaying for %v", w.Duration.Round(time.Second))
	switch {
	case o.Target != "":
		return live.Target(ctx, w.Scene, o.Target, o.progress(inRealTime))
	case o.Real:
		return live.Tree(ctx, w.Scene, k, w.zones, o.progress(inRealTime+" at "+k.Label()))
	}
	return virtual.Run(ctx, w.Scene, k, o.progress("simulating "+k.Label()))
}

func (o Options) describe(s *scene.Scene, log *Summary) string {
	source := "a synthetic " + o.Synthetic + " workload"
	if log != nil {
		source = "a log (" + log.Format + ")"
		if !log.Timed {
			source = fmt.Sprintf("a log without times (%s), at %.0f a second,",
				log.Format, float64(s.Count-1)/max(s.Duration, 1).Seconds())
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
	sorted := slices.SortedStableFunc(slices.Values(s.Keyspaces), func(a, b scene.Keyspace) int {
		return cmp.Compare(b.Operations, a.Operations)
	})
	for _, k := range sorted[:min(len(sorted), busiestListed)] {
		list = append(list, report.Keyspace{
			Name: k.Name, Operations: k.Operations, Dominant: s.Topology.Proxies[k.Dominant].Name,
		})
	}
	return list
}
