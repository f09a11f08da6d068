package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/cmd/loko/internal/zones"
	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

// errChanges is no failure, but has an exit status of its own.
var errChanges = errors.New("the plan has changes")

func planCommand() *cli.Command {
	return &cli.Command{
		Name: "plan", Category: zonesCategory, ArgsUsage: "ZONEFILE...",
		Usage:       "show what apply would change",
		Description: "It changes nothing and needs no key. It reads files with the same flags as apply.",
		Flags: writerFlags(append(fileFlags(),
			&cli.PathFlag{Name: "out", Usage: "also save the plan in `FILE`, for loko apply --plan"},
			&cli.BoolFlag{Name: "exit-code", Usage: fmt.Sprintf("exit with %d if there are changes", exitChanges)},
			&cli.StringFlag{Name: "format", Value: "text", Usage: "print as `KIND`: text or markdown"},
		)...),
		Action: plan,
	}
}

// fileFlags are those that say how plan and apply take a file.
func fileFlags() []cli.Flag {
	return []cli.Flag{
		&cli.BoolFlag{Name: "merge", Usage: "take up only the file's changes, and keep what others have written"},
		&cli.StringFlag{Name: "source", Usage: "have the zone remember the file as `NAME`", DefaultText: "the file's"},
		&cli.StringFlag{Name: "prefer", Usage: "settle a merge's conflicts for one `SIDE`: file or zone"},
		originFlag(), dnssecFlag(), algorithmFlag(), yesFlag(), afterFlag(),
		&cli.BoolFlag{Name: "atomic", Usage: "change all the zones or none, in one transaction"},
	}
}

func plan(c *cli.Context) error {
	markdown := c.String("format") == "markdown"
	switch {
	case !markdown && c.String("format") != "text":
		return usage.Errorf("--format is text or markdown, not %q", c.String("format"))
	case markdown && c.Bool("json"):
		return usage.Errorf("--json and --format markdown are two formats: give one")
	}
	page := zones.Markdown{W: consoleOf(c).Out}
	var plans []signer.Result
	files, err := readPlanned(c)
	if err == nil {
		plans, err = makePlans(c, files)
	}
	if err != nil {
		if markdown {
			page.Failure(err)
		}
		return err
	}
	changes := false
	for i, p := range plans {
		changes = changes || p.Changed || p.Created
		err := printZoneEdit(consoleOf(c), p, func(w io.Writer) {
			if markdown {
				page.W = w
				page.Zone(planSummary(p), append(files[i].Warnings(), p.Warnings...), diffLines(p.Diff))
				return
			}
			writeDiff(w, p.Diff)
			for _, line := range planSummary(p) {
				fmt.Fprintln(w, line)
			}
		})
		if err != nil {
			return err
		}
	}
	if changes && c.Bool("exit-code") {
		return errChanges
	}
	return nil
}

func readPlanned(c *cli.Context) ([]*signer.ZoneFile, error) {
	if err := checkPlanPath(c); err != nil {
		return nil, err
	}
	if c.Bool("atomic") && c.NArg() > keyspace.MaxTogether {
		return nil, fmt.Errorf("%w: at most %d zones change atomically, not %d",
			keyspace.ErrTooLarge, keyspace.MaxTogether, c.NArg())
	}
	for _, name := range []string{"atomic", "after"} {
		if c.IsSet(name) && c.IsSet("out") {
			consoleOf(c).Warn(fmt.Sprintf("a saved plan does not hold --%s: give it to `loko apply --plan` too", name))
		}
	}
	return readArguments(c)
}

func makePlans(c *cli.Context, files []*signer.ZoneFile) ([]signer.Result, error) {
	s, err := connectPlanner(c)
	if err != nil {
		return nil, err
	}
	if !c.IsSet("out") {
		return zones.Plan(c.Context, s, files)
	}
	var text bytes.Buffer
	plans, err := s.WritePlan(c.Context, &text, files...)
	if err != nil {
		return nil, err
	}
	for i, p := range plans { // applying a plan asks nothing
		if loss := zones.Question(c.Args().Get(i), files[i], p, c.Bool("merge")); loss != "" {
			if err := confirm(c, loss); err != nil {
				return nil, err
			}
		}
	}
	if err := savePlan(c.Path("out"), text.Bytes()); err != nil {
		return nil, fmt.Errorf("cannot save the plan in %s: %w", c.Path("out"), err)
	}
	return plans, nil
}

// connectPlanner returns a signer that needs no key, but knows who is asking: a conflict
// names that author, and an editor's merge is held to its grant.
func connectPlanner(c *cli.Context) (*signer.Signer, error) {
	conn, err := connect(c)
	if err != nil {
		return nil, err
	}
	if err := checkAfter(c, conn); err != nil {
		return nil, err
	}
	editor, err := editorKey(c)
	if err != nil {
		return nil, err
	}
	s, err := signer.New(editor, conn).As(authorOf(c), "")
	if err != nil {
		return nil, usage.Errorf("%w", err)
	}
	return s, nil
}

// checkPlanPath keeps a slip from writing a plan over a zone file.
func checkPlanPath(c *cli.Context) error {
	if c.IsSet("out") && c.Path("out") == "" {
		return usage.Errorf("--out is empty: name a file for the plan")
	}
	out, _ := os.Stat(c.Path("out")) // nil is the same as no file
	for _, path := range c.Args().Slice() {
		if in, _ := os.Stat(path); os.SameFile(in, out) {
			return usage.Errorf("--out would overwrite the zone file %s: name another file for the plan", path)
		}
	}
	return nil
}

func savePlan(path string, text []byte) error {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() { // a pipe or a link must stay one
		return os.WriteFile(path, text, 0o600)
	}
	return atomicfile.Write(path, text)
}

func planSummary(p signer.Result) (lines []string) {
	if p.StartsSigning {
		lines = append(lines, p.Name+": DNSSEC signing would be turned on")
	}
	switch added, removed := p.Diff.Count(); {
	case p.Created:
		return append(lines, fmt.Sprintf("%s: a new zone, %d to add", p.Name, added))
	case p.Changed:
		return append(lines, fmt.Sprintf("%s: %d to add, %d to remove; the serial would be %d",
			p.Name, added, removed, p.Serial))
	}
	return append(lines, p.Name+": nothing to change")
}

// readArguments reads the files of plan and apply.
func readArguments(c *cli.Context) ([]*signer.ZoneFile, error) {
	prefer := signer.Preference(c.String("prefer"))
	switch err := author.CheckText("", c.String("source")); {
	case err != nil:
		return nil, usage.Errorf("--source: %w", err)
	case c.IsSet("source") && c.String("source") == "":
		return nil, usage.Errorf("--source is empty: give a name, or leave the flag out to use the file's")
	case c.IsSet("prefer") && !c.Bool("merge"):
		return nil, usage.Errorf("--prefer is for a merge: add --merge")
	case c.IsSet("prefer") && prefer != signer.PreferFile && prefer != signer.PreferZone:
		return nil, usage.Errorf("--prefer is file or zone, not %q", prefer)
	}
	files, err := readZoneFiles(c, c.Args().Slice())
	if err != nil {
		return nil, err
	}
	for i := range files {
		if c.IsSet("source") {
			files[i] = files[i].WithSource(c.String("source"))
		}
		if c.Bool("merge") {
			files[i] = files[i].WithMerge(prefer)
		}
	}
	return files, nil
}

func checkZoneFlags(c *cli.Context, paths []string) error {
	if c.String("origin") != "" && len(paths) != 1 {
		return usage.Errorf("--origin names the zone of one file, but there are %d", len(paths))
	}
	if c.IsSet("algorithm") && !c.Bool("dnssec") {
		return usage.Errorf("--algorithm is for signing: add --dnssec")
	}
	if c.Bool("dnssec") && len(paths) == 0 {
		return usage.Errorf("--dnssec signs the zone files that are given, and there are none: " +
			"for a zone that is served already, run `loko dnssec on ZONE`")
	}
	return nil
}

// readZoneFiles reads the files and prints their warnings. If some are faulty,
// those are nil and the others are returned with the error.
func readZoneFiles(c *cli.Context, paths []string) ([]*signer.ZoneFile, error) {
	if err := checkZoneFlags(c, paths); err != nil {
		return nil, err
	}
	files, err := zones.Read(c.Context, paths, c.String("origin"))
	for i, file := range files {
		if file == nil {
			continue
		}
		if c.Bool("dnssec") {
			files[i] = file.WithDNSSEC(algorithmOf(c))
		}
		consoleOf(c).Warn(file.Warnings()...)
	}
	return files, err
}
