package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/checkup"
	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/apitls"
)

// checkStatus is `loko status --check`.
func checkStatus(c *cli.Context) error {
	if c.Bool("counters") {
		return usage.Errorf("--check shows no counters: give only one of --check and --counters")
	}
	r, err := runCheckup(c)
	if err != nil {
		return err
	}
	out := consoleOf(c)
	err = out.Result(r, func(w io.Writer) {
		for _, p := range r.Problems {
			console.Linef(w, "%s", p.Message)
		}
		if r.OK {
			console.Linef(w, "ok: every proxy answers (%d), and the tree has %s",
				r.Proxies, console.Count(r.Zones, "zone"))
		}
	})
	for _, what := range r.Unchecked {
		out.Warnf("not checked: %s", what)
	}
	if err == nil && !r.OK {
		err = fmt.Errorf("the check found %s", console.Count(len(r.Problems), "problem"))
	}
	return err
}

func runCheckup(c *cli.Context) (checkup.Result, error) {
	conn, err := dial(c)
	if errors.Is(err, home.ErrNoServer) {
		return checkup.NoProxy(err), nil
	} else if err != nil {
		return checkup.Result{}, err
	}
	h, err := homeOf(c)
	if err != nil {
		return checkup.Result{}, err
	}
	transport, err := httpClient(c, h, conn.URL())
	if err != nil {
		return checkup.Result{}, err
	}
	return checkup.Run(c.Context, cmp.Or(transport, apitls.SystemClient()), conn.Proxies())
}
