// Package traces replays DNS logs, NFS traces and synthetic workloads: on the
// simulator, on real proxies, or against any DNS server. docs/reference/replay.md and
// docs/reference/logs.md describe it from the command line.
//
// To see how a server's log would fare on twelve simulated proxies, at two read levels:
//
//	report, err := traces.Replay(ctx, traces.Options{
//		Logs:    traces.Logs{Paths: []string{"queries.log.gz"}},
//		Proxies: 12,
//		Levels:  []string{"fresh", "linearizable"},
//	})
//	if err != nil {
//		return err
//	}
//	return report.WriteText(os.Stdout)
//
// A log's format and compression are detected. [Count] only reads it, and shows
// what would be skipped. With no log, set Synthetic to "dns" or "nfs".
//
// The simulator runs in virtual time, and the same options give the same [Report].
// Set Real to start real proxies in this process, or Target to query a server. Those
// take as long as the log did, unless you set Accelerate.
//
// [Forecast] compares ways to choose subscriptions. [Paper] and [BudgetSweep] rerun
// the experiments of the WACCO dissertation, which is "the paper" here.
//
// Exported names stay compatible. Structs may gain fields whose zero values
// keep today's behaviour.
package traces

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/loko-dns/loko/traces/internal/logs"
	"github.com/loko-dns/loko/traces/internal/paper"
	"github.com/loko-dns/loko/traces/internal/report"
)

// Logs names files to read, in any known format and compression.
type Logs struct {
	// Paths may include "-" for standard input.
	Paths []string
	// Format is detected from each file's content, unless it is given.
	Format string
	// Rate is the queries a second of logs that have no times.
	Rate float64
}

func (l Logs) open(ctx context.Context) (*logs.Log, error) {
	return logs.Open(l.Paths, logs.Options{Format: l.Format, Rate: l.Rate, Interrupted: ctx.Err})
}

// A Summary says what logs held.
type Summary struct {
	Format  string `json:"format"`
	Queries int64  `json:"queries"`
	// Skipped counts the lines, packets or frames that are not queries, and
	// Examples holds the first few.
	Skipped  int64    `json:"skipped"`
	Examples []string `json:"examples,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
	// Timed is false if any queries had no time.
	Timed bool `json:"timed"`
}

// Count reads logs, in memory that does not grow with them.
func Count(ctx context.Context, l Logs) (_ Summary, err error) {
	log, err := l.open(ctx)
	if err != nil {
		return Summary{}, err
	}
	defer func() { err = errors.Join(err, log.Close()) }()
	for _, err := range log.Events() {
		if err != nil || ctx.Err() != nil {
			return Summary{}, errors.Join(err, ctx.Err())
		}
	}
	return Summary(log.Summary()), nil
}

// A Report is what replays measured.
type Report struct {
	// Log is nil for a synthetic workload.
	Log    *Summary
	report report.Report
}

// WriteText writes the report as tables.
func (r *Report) WriteText(w io.Writer) error { return r.report.WriteText(w) }

// WriteHTML writes it as one self-contained page, with charts.
func (r *Report) WriteHTML(w io.Writer) error { return r.report.WriteHTML(w) }

// MarshalJSON gives all that was measured.
func (r *Report) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct {
		*Summary
		report.Report
	}{r.Log, r.report})
}

// Paper reruns the experiments of the WACCO dissertation on the simulator, with
// synthetic workloads. Of the options it uses Seed, Operations and Progress.
func Paper(ctx context.Context, o Options) (*Report, error) {
	figures, err := paper.Run(ctx, paper.Options{
		Seed: o.Seed, Operations: o.Operations, Progress: o.progress("simulating"),
	})
	if err != nil {
		return nil, err
	}
	r := report.Report{
		Title: "The WACCO and LOKO experiments, rerun",
		Setting: fmt.Sprintf("Synthetic workloads from seed %d, on the simulator. "+
			"The paper's own traces are not public.", o.Seed),
	}
	for _, f := range figures {
		section := report.Section{Title: f.Name + ": " + f.Title, Note: "In the paper: " + f.Published}
		for _, p := range f.Points {
			section.Results = append(section.Results, p.Result)
		}
		r.Sections = append(r.Sections, section)
	}
	return &Report{report: r}, nil
}
