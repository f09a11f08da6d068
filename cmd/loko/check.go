package main

import (
	"fmt"
	"io"
	"runtime"

	"github.com/urfave/cli/v2"
	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
)

func checkCommand() *cli.Command {
	return &cli.Command{
		Name: "check", Category: zonesCategory, ArgsUsage: "ZONEFILE...",
		Usage: "find the faults in zone files, with no server and no key",
		Description: "It exits with 1 if apply or BIND's named-checkzone would refuse a file.\n" +
			"It looks nothing up on the network.",
		Flags:  []cli.Flag{originFlag(), jsonFlag()},
		Action: checkFiles,
	}
}

type checkedFile struct {
	File     string             `json:"file"`
	OK       bool               `json:"ok"`
	Zone     string             `json:"zone,omitempty"`
	Records  int                `json:"records"`
	Faults   []zonefile.Problem `json:"faults"`
	Warnings []zonefile.Problem `json:"warnings"`
}

func checkFiles(c *cli.Context) error {
	options := zonefile.Options{Origin: c.String("origin")}
	if _, err := zonefile.Name(options.Origin); err != nil && options.Origin != "" {
		return usage.Errorf("--origin: %w", err)
	}
	files := make([]checkedFile, c.NArg())
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, path := range c.Args().Slice() {
		group.Go(func() error {
			if c.Err() == nil {
				files[i] = checkFile(path, options)
			}
			return c.Err()
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return reportChecked(consoleOf(c), files)
}

func checkFile(path string, options zonefile.Options) checkedFile {
	v := zonefile.Check(path, options)
	return checkedFile{
		File: path, OK: len(v.Faults) == 0, Zone: v.Origin, Records: v.Records,
		// JSON has empty lists, and no nulls.
		Faults:   append([]zonefile.Problem{}, v.Faults...),
		Warnings: append([]zonefile.Problem{}, v.Warnings...),
	}
}

// reportChecked prints faults and warnings as apply does, unless they are in the JSON.
func reportChecked(out console.Console, files []checkedFile) error {
	faulty := 0
	for _, f := range files {
		if !f.OK {
			faulty++
		}
		if out.JSON {
			continue
		}
		for _, warning := range f.Warnings {
			out.Warn(warning.String())
		}
		for _, fault := range f.Faults {
			out.Notef("%s", fault)
		}
	}
	err := out.Result(files, func(w io.Writer) {
		for _, f := range files {
			if f.OK {
				console.Linef(w, "%s: ok: zone %s has %s", f.File, f.Zone, console.Count(f.Records, "record"))
			} else {
				console.Linef(w, "%s: %s", f.File, console.Count(len(f.Faults), "fault"))
			}
		}
	})
	if err == nil && faulty > 0 {
		err = fmt.Errorf("the check failed for %d of %s", faulty, console.Count(len(files), "file"))
	}
	return err
}
