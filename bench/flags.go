//go:build linux

package main

import (
	"errors"
	"flag"
	"fmt"
	"strconv"
	"time"

	"github.com/loko-dns/loko/bench/internal/synthetic"
)

// A count is a flag's value, from 1 to a limit.
type count struct {
	value *int
	limit int
}

func (c count) String() string {
	if c.value == nil {
		return ""
	}
	return strconv.Itoa(*c.value)
}

func (c count) Set(text string) (err error) {
	if *c.value, err = strconv.Atoi(text); err != nil || *c.value < 1 || *c.value > c.limit {
		return fmt.Errorf("give a number from 1 to %d", c.limit)
	}
	return nil
}

func countVar(flags *flag.FlagSet, value *int, name string, preset, limit int, usage string) {
	*value = preset
	flags.Var(count{value, limit}, name, usage)
}

const maxRuns = 1000

// sizes are the flags that every measure has.
type sizes struct {
	names, runs int
	duration    time.Duration
}

func (s *sizes) declare(flags *flag.FlagSet, names int) {
	countVar(flags, &s.names, "names", names, synthetic.MaxHosts, "synthetic `names` in all")
	countVar(flags, &s.runs, "runs", 3, maxRuns, "`runs` for each row")
	s.duration = 2 * time.Second
	flags.Func("duration", fmt.Sprintf("`length` of a run (default %v)", s.duration), func(text string) (err error) {
		if s.duration, err = time.ParseDuration(text); err != nil || s.duration <= 0 {
			return errors.New("give a positive time, such as 500ms")
		}
		return nil
	})
}

func (s *sizes) zone() synthetic.Zone {
	return synthetic.Zone{Origin: "bench.example.", Hosts: s.names}
}

func serversVar(flags *flag.FlagSet, names *string, preset string) {
	flags.StringVar(names, "servers", preset, "of loko, knot, nsd and bind, those to measure; the first is compared with the others")
}
