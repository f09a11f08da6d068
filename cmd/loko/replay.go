package main

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/traces"
)

const replayProgressEvery = 2 * time.Second

func replayCommand() *cli.Command {
	const input, where, knobs = "Input", "Where", "The paper's knobs"
	return &cli.Command{
		Name: "replay", Category: proxiesCategory, ArgsUsage: "[LOG...]",
		Usage: "replay DNS logs on a simulated tree, on real proxies or against a server",
		Description: `A LOG's format and compression are detected from its content; - is standard input.
Nothing is sent over the network, except to --target.`,
		Flags: append([]cli.Flag{
			&cli.BoolFlag{Name: "count", Usage: "only read the logs, and say what they hold"},
			&cli.BoolFlag{Name: "paper", Usage: "rerun the paper's figures on synthetic workloads"},
			&cli.BoolFlag{Name: "budget-sweep", Usage: "rerun the paper's sweep of budgets on a synthetic workload"},
			&cli.BoolFlag{
				Name:  "forecast",
				Usage: "compare forecast subscriptions with fixed, reactive and hindsight ones",
			},
			&cli.Float64Flag{Name: "forecast-price", Usage: "as for loko serve, the `PRICE` of a subscription"},
			&cli.PathFlag{Name: "report", Usage: "also write a page with charts to `FILE.html`"},
			jsonFlag(),

			&cli.StringFlag{
				Category: input, Name: "format", Usage: "read the logs as `FORMAT`", DefaultText: "detected",
			},
			&cli.Float64Flag{
				Category: input, Name: "rate", Usage: "`N` queries a second, where there are no times",
				DefaultText: "1000 for a log",
			},
			&cli.StringSliceFlag{
				Category: input, Name: "zone",
				Usage: "serve the zone in `FILE`, and none built from the log; may be repeated",
			},
			&cli.StringFlag{
				Category: input, Name: "synthetic", Usage: "replay a synthetic workload of `KIND` dns or nfs",
			},
			&cli.IntFlag{
				Category: input, Name: "operations", Usage: "make a synthetic workload `N` operations long",
				DefaultText: "100000",
			},
			&cli.Uint64Flag{Category: input, Name: "seed", Usage: "draw all that is random from seed `N`"},

			&cli.StringFlag{
				Category: where, Name: "target", Usage: "send the queries to the DNS server at `HOST:PORT`",
			},
			&cli.BoolFlag{Category: where, Name: "real", Usage: "start real proxies for the run"},
			&cli.IntFlag{
				Category: where, Name: "proxies", Usage: "spread `N` proxies over four regions",
				DefaultText: "76, or 7 real ones",
			},
			&cli.PathFlag{Category: where, Name: "topology", Usage: "take regions and proxies from `FILE`"},

			&cli.StringSliceFlag{
				Category: knobs, Name: "level",
				Usage:       "compare these `LEVELS`, with commas; forward sends every read to the host",
				DefaultText: "fresh,cluster,linearizable",
			},
			&cli.Float64Flag{Category: knobs, Name: "sample", Value: 1, Usage: "keep this `SHARE` of the log"},
			&cli.Float64Flag{Category: knobs, Name: "accelerate", Value: 1, Usage: "run `N` times as fast as the log"},
			&cli.Float64Flag{
				Category: knobs, Name: "update-share", Aliases: []string{"u"},
				Usage: "make updates of this `SHARE` of the queries at a keyspace's dominant proxy",
			},
			&cli.Float64Flag{
				Category: knobs, Name: "threshold", Aliases: []string{"m"}, Value: 0.75,
				Usage: "migrate toward this `SHARE` of the demand; 1 is never",
			},
			&cli.StringFlag{
				Category: knobs, Name: "backup",
				Usage:       "keep an update's second copy at the host's parent or at the root: `WHERE`",
				DefaultText: "parent, where the level allows",
			},
			&cli.BoolFlag{
				Category: knobs, Name: "cold",
				Usage: "start keyspaces at the root, not at their dominant proxies",
			},
		}, replayPlacementFlags()...),
		Action: replay,
	}
}

func replay(c *cli.Context) (err error) {
	o := replayOptions(c)
	if o.Placement, err = placementOptions(c, "threshold"); err != nil {
		return err
	}
	run := traces.Replay
	readsLogs := c.NArg() > 0 || c.Bool("count")
	switch invalid := o.Check(); {
	case o.Placement != nil && (c.Bool("paper") || c.Bool("forecast") || c.Bool("budget-sweep")):
		return usage.Errorf("--paper, --forecast and --budget-sweep choose their own placement: leave out --placement")
	case c.Bool("budget-sweep") && (readsLogs || c.Bool("paper") || c.Bool("forecast")):
		return usage.Errorf("--budget-sweep makes its own workload and runs alone: for a log, use --placement=budget")
	case c.Bool("budget-sweep"):
		run = traces.BudgetSweep
	case c.Bool("paper") && readsLogs:
		return usage.Errorf("--paper makes its own workloads, and reads no log")
	case c.Bool("paper"):
		run = traces.Paper
	case c.Bool("count") && c.NArg() == 0:
		return usage.Errorf("LOG is missing: loko replay --count LOG...")
	case o.Sample == 0 || o.Accelerate == 0 || o.Threshold == 0:
		return usage.Errorf("--sample, --accelerate and --threshold must be more than 0")
	case invalid != nil:
		return usage.Errorf("%w", invalid)
	case c.Bool("count"):
		return countLogs(c, o.Logs)
	case c.Bool("forecast"):
		run = traces.Forecast
	}
	page := c.Path("report")
	if err := checkReportPath(page, append(c.Args().Slice(), o.Zones...)); err != nil {
		return err
	}
	report, err := run(c.Context, o)
	if err != nil {
		return err
	}
	out := consoleOf(c)
	if report.Log != nil {
		noteSummary(out, *report.Log)
	}
	// Result reports a failed write itself.
	if err := out.Result(report, func(w io.Writer) { _ = report.WriteText(w) }); err != nil || page == "" {
		return err
	}
	var html bytes.Buffer
	if err := report.WriteHTML(&html); err != nil {
		return err
	}
	return os.WriteFile(page, html.Bytes(), 0o666)
}

func replayOptions(c *cli.Context) traces.Options {
	o := traces.Options{
		Logs:          traces.Logs{Paths: c.Args().Slice(), Format: c.String("format"), Rate: c.Float64("rate")},
		Synthetic:     c.String("synthetic"),
		Operations:    c.Int("operations"),
		Zones:         c.StringSlice("zone"),
		Seed:          c.Uint64("seed"),
		Target:        c.String("target"),
		Real:          c.Bool("real"),
		Topology:      c.Path("topology"),
		Proxies:       c.Int("proxies"),
		Backup:        c.String("backup"),
		Sample:        c.Float64("sample"),
		Accelerate:    c.Float64("accelerate"),
		UpdateShare:   c.Float64("update-share"),
		Threshold:     c.Float64("threshold"),
		Cold:          c.Bool("cold"),
		Restricted:    c.Float64("restricted"),
		ForecastPrice: c.Float64("forecast-price"),
	}
	for _, levels := range c.StringSlice("level") {
		o.Levels = append(o.Levels, strings.Split(levels, ",")...)
	}
	if _, _, err := net.SplitHostPort(o.Target); err != nil && o.Target != "" {
		o.Target = net.JoinHostPort(strings.Trim(o.Target, "[]"), "53")
	}
	lastNote := time.Now()
	o.Progress = func(stage string, done, total int64) {
		if time.Since(lastNote) < replayProgressEvery {
			return
		}
		lastNote = time.Now()
		if total == 0 {
			consoleOf(c).Notef("%s: %d queries", stage, done)
		} else {
			consoleOf(c).Notef("%s: %d%%", stage, 100*done/total)
		}
	}
	return o
}

// checkReportPath finds before a long run what would spoil its end.
func checkReportPath(page string, inputs []string) error {
	if page == "" {
		return nil
	}
	if _, err := os.Stat(filepath.Dir(page)); err != nil {
		return fmt.Errorf("--report: %w", err)
	}
	existing, _ := os.Stat(page)
	for _, input := range inputs {
		if info, err := os.Stat(input); err == nil && os.SameFile(info, existing) {
			return usage.Errorf("--report would overwrite the input %s: name another file", input)
		}
	}
	return nil
}

func countLogs(c *cli.Context, logs traces.Logs) error {
	summary, err := traces.Count(c.Context, logs)
	if err != nil {
		return err
	}
	out := consoleOf(c)
	noteSummary(out, summary)
	return out.Line(summary, "%s: %d queries, %d skipped", summary.Format, summary.Queries, summary.Skipped)
}

func noteSummary(out console.Console, s traces.Summary) {
	out.Warn(s.Warnings...)
	if s.Skipped > 0 {
		out.Notef("skipped %d that are not queries, such as:", s.Skipped)
	}
	for _, example := range s.Examples {
		out.Notef("  %s", example)
	}
}
