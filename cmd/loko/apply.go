package main

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/miekg/dns"
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/cmd/loko/internal/zones"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/signer"
)

// maxListedRemovals is how many removed records apply lists for each zone.
const maxListedRemovals = 100

func applyCommand() *cli.Command {
	return &cli.Command{
		Name: "apply", Category: zonesCategory, ArgsUsage: "[ZONEFILE...]",
		Usage: "make a zone equal to its file, or merge the file into it, in one change",
		Description: fmt.Sprintf("It lists what it removes, and asks first if that is more than %d%% of the records.",
			zones.MaxQuietLoss),
		Flags: writerFlags(append(fileFlags(),
			&cli.PathFlag{Name: "plan", Usage: "make just the changes in a `FILE` from loko plan --out"})...),
		Action: apply,
	}
}

func apply(c *cli.Context) error {
	if c.IsSet("plan") {
		return applyPlan(c)
	}
	if c.NArg() == 0 {
		return usage.Errorf("ZONEFILE is missing: loko apply ZONEFILE...")
	}
	files, err := readArguments(c)
	if err != nil {
		return err
	}
	s, err := connectSigner(c)
	if err != nil {
		return err
	}
	options := signer.ApplyOptions{Atomic: c.Bool("atomic")}
	switch {
	case c.Bool("merge"):
		options.Approve, err = confirmMerges(c, s.Signer, files)
	case !c.Bool("yes") && c.String("editor-key") == "": // an editor is refused, so there is nothing to ask
		options.Plans, err = confirmLosses(c, s.Signer, files)
	}
	if err != nil {
		return err
	}
	results, err := s.Apply(c.Context, options, files...)
	return errors.Join(err, printApplied(c, results))
}

func applyPlan(c *cli.Context) error {
	for _, name := range []string{"origin", "dnssec", "algorithm", "merge", "source", "prefer"} {
		if c.IsSet(name) {
			return usage.Errorf("a plan is applied as it is: give --%s to `loko plan`", name)
		}
	}
	if c.NArg() > 0 || c.Path("plan") == "" {
		return usage.Errorf("--plan takes one file from `loko plan --out`, and no zone files")
	}
	s, err := connectSigner(c)
	if err != nil {
		return err
	}
	results, err := s.ApplyPlan(c.Context, c.Path("plan"), c.Bool("atomic"))
	return errors.Join(err, printApplied(c, results))
}

func printApplied(c *cli.Context, results []signer.Result) error {
	for _, r := range results {
		if r.Version == 0 {
			continue
		}
		err := printZoneEdit(consoleOf(c), r, func(w io.Writer) {
			writeRemovals(w, r.Diff)
			writeOutcome(w, r, countChanges(r))
		})
		if err != nil {
			return err
		}
		noteSigningStarted(c, r)
	}
	return nil
}

// writeRemovals also lists what takes the place of a removed record, so that a new TTL is not taken for a loss.
func writeRemovals(w io.Writer, diff signer.Diff) {
	_, removed := diff.Count()
	if removed == 0 {
		return
	}
	listed := 0
	var last dns.RR_Header
	for rr, added := range diff.All() {
		h := *rr.Header()
		if added && h.Rrtype == last.Rrtype && strings.EqualFold(h.Name, last.Name) {
			fmt.Fprintln(w, "+", zonefile.Format(rr))
		}
		if added {
			continue
		}
		if listed == maxListedRemovals {
			break
		}
		fmt.Fprintln(w, "-", zonefile.Format(rr))
		last = h
		listed++
	}
	if removed > listed {
		fmt.Fprintf(w, "and %d more, which `loko log` lists\n", removed-listed)
	}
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
		loss := zones.Question(c.Args().Get(i), files[i], p, false)
		if loss == "" {
			continue
		}
		if err := confirm(c, loss); err != nil {
			consoleOf(c).Warn(p.Warnings...)
			return nil, err
		}
		confirmed = append(confirmed, p)
	}
	return confirmed, nil
}

// confirmMerges finds any conflict before a zone is changed, and asks about large losses. As others
// go on writing, it returns a check that the loss is still the one that the user agreed to.
func confirmMerges(
	c *cli.Context, s *signer.Signer, files []*signer.ZoneFile,
) (func(*signer.ZoneFile, signer.Result) error, error) {
	plans, err := zones.Plan(c.Context, s, files)
	if err != nil || c.Bool("yes") {
		return nil, err
	}
	paths, agreed := map[*signer.ZoneFile]string{}, map[string]bool{}
	for i, p := range plans {
		paths[files[i]] = c.Args().Get(i)
		if loss := zones.Question(c.Args().Get(i), files[i], p, true); loss != "" {
			if err := confirm(c, loss); err != nil {
				consoleOf(c).Warn(p.Warnings...)
				return nil, err
			}
			agreed[loss] = true
		}
	}
	return func(file *signer.ZoneFile, p signer.Result) error {
		if loss := zones.Question(paths[file], file, p, true); loss != "" && !agreed[loss] {
			return fmt.Errorf("%w: the zone has changed, and now %s: run this again", signer.ErrStalePlan, loss)
		}
		return nil
	}, nil
}
