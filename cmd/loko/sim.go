package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/seeds"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/sim"
)

const (
	maxSimWorkers    = 1024
	simProgressEvery = 2 * time.Second
)

func simCommand() *cli.Command {
	return &cli.Command{
		Name: "sim", Category: proxiesCategory,
		Usage: "run the overlay under faults in virtual time, and check what its clients saw",
		Description: `A seed decides the tree, the clients and the faults. With the same flags and the
same build, it gives the same run. No socket or file is used.`,
		Flags: []cli.Flag{
			&cli.Uint64Flag{Name: "seed", Value: 1, Usage: "start at seed `N`"},
			&cli.Uint64Flag{Name: "seeds", Value: 1, Usage: "run `N` seeds in a row"},
			&cli.IntFlag{
				Name: "workers", Value: min(runtime.GOMAXPROCS(0), maxSimWorkers),
				Usage: "run `N` seeds at a time", DefaultText: "one for each core",
			},
			&cli.IntFlag{Name: "proxies", Usage: "simulate `N` proxies", DefaultText: "2 to 8, by the seed"},
			&cli.DurationFlag{
				Name: "duration", Usage: "run clients and faults for this virtual `TIME`", DefaultText: "12s",
			},
			&cli.BoolFlag{Name: "no-faults", Usage: "inject no faults"},
			&cli.BoolFlag{
				Name: "trace", Usage: "write every message, fault and operation of one seed to standard error",
			},
			jsonFlag(),
		},
		Action: runSim,
	}
}

func runSim(c *cli.Context) error {
	first := sim.Options{
		Seed: c.Uint64("seed"), Proxies: c.Int("proxies"), Duration: c.Duration("duration"),
		NoFaults: c.Bool("no-faults"),
	}
	count := c.Uint64("seeds")
	workers := c.Int("workers")
	switch {
	case count == 0 || count-1 > math.MaxUint64-first.Seed:
		return usage.Errorf("--seeds must be at least 1, and the last seed at most %d", uint64(math.MaxUint64))
	case workers < 1 || workers > maxSimWorkers:
		return usage.Errorf("--workers must be from 1 to %d", maxSimWorkers)
	case first.Proxies < 0 || first.Proxies > sim.MaxProxies:
		return usage.Errorf("--proxies must be from 1 to %d", sim.MaxProxies)
	case first.Duration < 0 || first.Duration > sim.MaxDuration:
		return usage.Errorf("--duration must be positive, and at most %v", sim.MaxDuration)
	case c.Bool("trace") && count > 1:
		return usage.Errorf("--trace follows one seed: leave out --seeds")
	}

	out := consoleOf(c)
	trace := bufio.NewWriter(out.Err)
	if c.Bool("trace") {
		first.Trace = trace
	}
	lastNote := time.Now()
	summary, err := seeds.Run(c.Context, sim.Run, first, count, workers, func(done uint64) {
		if done < count && time.Since(lastNote) >= simProgressEvery {
			lastNote = time.Now()
			out.Notef("%d of %d seeds", done, count)
		}
	})
	if err != nil {
		return err
	}
	return errors.Join(trace.Flush(), out.Result(summary, func(w io.Writer) { writeSummary(w, summary) }),
		summary.Err())
}

func writeSummary(w io.Writer, s seeds.Summary) {
	row := func(name string, n uint64) []string { return []string{name, fmt.Sprint(n)} }
	console.Table(w, [][]string{
		row("seeds", s.Seeds), row("failures", uint64(len(s.Failures))), row("faults", s.Faults),
		row("reads", s.Reads), row("updates", s.Updates), row("unsuccessful", s.Unsuccessful),
		row("messages", s.Messages), row("migrations", s.Migrations), row("takeovers", s.Takeovers),
		row("evictions", s.Evictions),
	})
}
