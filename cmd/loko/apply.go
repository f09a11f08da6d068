package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/zones"
	"github.com/loko-dns/loko/signer"
)

func applyCommand() *cli.Command {
	return &cli.Command{
		Name: "apply", Category: zonesCategory, ArgsUsage: "ZONEFILE...",
		Usage:       "make a zone equal to its file, in one change",
		Description: fmt.Sprintf("It asks before it removes more than %d%% of a zone's records.", zones.MaxQuietLoss),
		Flags: writerFlags(originFlag(), dnssecFlag(), algorithmFlag(), yesFlag(), afterFlag(),
			&cli.BoolFlag{Name: "atomic", Usage: "change all the zones or none, in one transaction"}),
		Action: apply,
	}
}

func apply(c *cli.Context) error {
	files, err := readZoneFiles(c, c.Args().Slice())
	if err != nil {
		return err
	}
	s, err := connectSigner(c)
	if err != nil {
		return err
	}
	options := signer.ApplyOptions{Atomic: c.Bool("atomic")}
	if !c.Bool("yes") {
		if options.Plans, err = confirmLosses(c, s.Signer, files); err != nil {
			return err
		}
	}
	results, applyErr := s.Apply(c.Context, options, files...)
	for _, r := range results {
		if r.Version == 0 {
			continue
		}
		err := printZoneEdit(consoleOf(c), r, func(w io.Writer) { writeOutcome(w, r, countChanges(r)) })
		if err != nil {
			return errors.Join(applyErr, err)
		}
		noteSigningStarted(c, r)
	}
	return applyErr
}

// confirmLosses returns the plans that the user was asked about, so that what
// is applied is what they agreed to.
func confirmLosses(c *cli.Context, s *signer.Signer, files []*signer.ZoneFile) ([]signer.Result, error) {
	plans, err := zones.Plan(c.Context, s, files)
	if err != nil {
		return nil, err
	}
	var confirmed []signer.Result
	for i, p := range plans {
		loss, large := zones.Loss(c.Args().Get(i), files[i], p)
		if !large {
			continue
		}
		if err := confirm(c, loss); err != nil {
			return nil, err
		}
		confirmed = append(confirmed, p)
	}
	return confirmed, nil
}
