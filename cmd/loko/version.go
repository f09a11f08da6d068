package main

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"runtime"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/internal/release"
)

type releaseJSON struct {
	Release   string         `json:"release"`
	Commit    string         `json:"commit,omitempty"`
	Go        string         `json:"go"`
	System    string         `json:"system"`
	Protocols []string       `json:"protocols"`
	Formats   map[string]int `json:"formats"`
}

func versionCommand() *cli.Command {
	return &cli.Command{
		Name: "version", Category: programCategory,
		Usage:  "show the release, and the protocols and formats that it speaks",
		Flags:  []cli.Flag{jsonFlag()},
		Action: runVersion,
	}
}

func runVersion(c *cli.Context) error {
	v := releaseJSON{
		Release: release.Version(), Commit: release.Commit(),
		Go: runtime.Version(), System: runtime.GOOS + "/" + runtime.GOARCH,
		Protocols: release.Protocols(), Formats: release.Formats(),
	}
	return consoleOf(c).Result(v, func(w io.Writer) {
		var formats []string
		for _, name := range slices.Sorted(maps.Keys(v.Formats)) {
			formats = append(formats, fmt.Sprintf("%s/%d", name, v.Formats[name]))
		}
		console.Table(w, [][]string{
			{"release", v.Release},
			{"commit", cmp.Or(v.Commit, "unknown")},
			{"go", v.Go},
			{"system", v.System},
			{"protocols", strings.Join(v.Protocols, " ")},
			{"formats", strings.Join(formats, " ")},
		})
	})
}
