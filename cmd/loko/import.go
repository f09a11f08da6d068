package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/bindimport"
	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/internal/dnsdata/namedconf"
)

func importCommand() *cli.Command {
	return &cli.Command{
		Name: "import", Category: proxiesCategory, ArgsUsage: "NAMED.CONF",
		Usage: "turn a BIND set-up into a configuration for serve",
		Description: `It reads named.conf with its includes and zone files, writes a new folder, and
lists each statement that it could not carry over. It needs no server and no key,
and changes nothing of BIND's.`,
		Flags: []cli.Flag{
			&cli.PathFlag{Name: "out", Value: "loko-config", Usage: "write to `DIR`, which must be new or empty"},
			&cli.PathFlag{Name: "root", Usage: "start absolute file names at `DIR`, as named -t does"},
			jsonFlag(),
		},
		Action: runImport,
	}
}

func runImport(c *cli.Context) error {
	config, err := namedconf.Read(c.Args().First(), c.Path("root"))
	if errors.Is(err, fs.ErrNotExist) && !c.IsSet("root") {
		return fmt.Errorf("%w\nif BIND runs in a chroot, or its files were copied, give that folder as --root", err)
	} else if err != nil {
		return err
	}
	result, err := bindimport.Convert(config)
	if err != nil {
		return err
	}
	folder := c.Path("out")
	if err := result.Write(folder); err != nil {
		return fmt.Errorf("%w\nname a new folder with --out", err)
	}
	return consoleOf(c).Result(result, func(w io.Writer) { printImport(w, result, folder) })
}

func printImport(w io.Writer, r *bindimport.Result, folder string) {
	for _, note := range r.Notes {
		console.Linef(w, "%s", note)
	}
	console.Linef(w, "wrote %s: %s, %s, %s and %s", folder, console.Count(r.Zones, "zone file"),
		console.Count(r.Followed, "followed zone"), console.Count(r.Catalogs, "catalog"),
		console.Count(r.Views, "view"))
	if len(r.Notes) > 0 {
		console.Linef(w, "read the %s above, or in %s", console.Count(len(r.Notes), "note"),
			filepath.Join(folder, bindimport.NotesFile))
	}
	console.Linef(w, "to use it, run:")
	for _, line := range r.Commands(folder) {
		console.Linef(w, "  %s", line)
	}
}
