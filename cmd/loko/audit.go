package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

const maxEvidenceBytes = 256 << 20

func auditCommand() *cli.Command {
	return &cli.Command{
		Name: "audit", Category: keysCategory, ArgsUsage: "[URL...]",
		Usage: "compare the heads that proxies hold, and report any fork",
		Description: `It asks every member of the tree, or the proxies at the URLs. A fork gives status 1,
and so does evidence that holds. A proxy that lags or does not answer is only listed.`,
		Flags: clientFlags(
			&cli.PathFlag{Name: "out", Usage: "if there is a fork, write its two signed heads to `FILE`"},
			&cli.PathFlag{Name: "evidence", Usage: "check the forks in `FILE`, with no network"}),
		Action: audit,
	}
}

// evidenceJSON is the part of an audit's JSON that stands by itself.
type evidenceJSON struct {
	Forks []client.Fork `json:"forks"`
}

func audit(c *cli.Context) error {
	if c.IsSet("evidence") {
		return checkEvidence(c)
	}
	if c.NArg() > 0 && !c.IsSet("server") {
		if err := c.Set("server", c.Args().First()); err != nil {
			return err
		}
	}
	conn, err := connect(c)
	if err != nil {
		return err
	}
	a, err := conn.Audit(c.Context, c.Args().Slice()...)
	if err != nil {
		return err
	}
	err = consoleOf(c).Result(a, func(w io.Writer) { writeAudit(w, a, keyspaceNames(c, conn)) })
	if err != nil {
		return err
	}
	switch file := c.Path("out"); {
	case len(a.Proxies) == 0:
		return errors.New("no proxy answered, so nothing was compared")
	case len(a.Forks) == 0:
		return nil
	case file == "":
		return fmt.Errorf("found %s; to keep the evidence, add --out FILE", console.Count(len(a.Forks), "fork"))
	default:
		text, _ := json.MarshalIndent(evidenceJSON{a.Forks}, "", "  ") // a fork always encodes
		if err := atomicfile.Write(file, append(text, '\n')); err != nil {
			return fmt.Errorf("found a fork, but cannot save the evidence: %w", err)
		}
		return fmt.Errorf("found %s; anyone can check that with: %s",
			console.Count(len(a.Forks), "fork"), evidenceCommand(file))
	}
}

func evidenceCommand(file string) string { return console.Command("loko", "audit", "--evidence", file) }

// keyspaceNames names keyspaces as far as it can: the directory may be what forked.
func keyspaceNames(c *cli.Context, conn *client.Client) func(keyspace.ID) string {
	d, err := conn.Directory(c.Context, keyspace.Level{Kind: keyspace.Local}, keyspace.AdmissionsSpan())
	return func(id keyspace.ID) string {
		if err != nil {
			return id.String()
		}
		if id == d.ID() {
			return "the directory"
		}
		a, _, _ := d.Admission(id)
		return cmp.Or(a.Name, id.String())
	}
}

func writeAudit(w io.Writer, a *client.Audit, name func(keyspace.ID) string) {
	for _, u := range a.Unreachable {
		console.Linef(w, "unreachable: %s: %s", u.Proxy, u.Reason)
	}
	for _, l := range a.Behind {
		lag := fmt.Sprintf("%s has version %d of %s, not %d", l.Proxy, l.Version, name(l.Keyspace), l.Newest)
		if l.Proven {
			console.Linef(w, "behind: %s", lag)
		} else {
			console.Linef(w, "undecided: %s, and no log reaches back far enough to tell lag from a fork", lag)
		}
	}
	for _, f := range a.Forks {
		writeFork(w, f, name(f.Heads[0].Keyspace))
	}
	for _, b := range a.LostBranches {
		console.Linef(w, "lost branch: %s keeps version %d of %s as %s", b.Proxy, b.Version, name(b.Keyspace), b.File)
	}
	console.Linef(w, "compared %s on %d of %d proxies: %s", console.Count(a.Keyspaces, "keyspace"),
		len(a.Proxies), len(a.Proxies)+len(a.Unreachable), console.Count(len(a.Forks), "fork"))
}

func writeFork(w io.Writer, f client.Fork, name string) {
	console.Linef(w, "fork: %s has two histories at version %d", name, f.Version())
	for i, h := range f.Heads {
		console.Linef(w, "  version %d, history %s, signed by key %d at %s, shown by %s",
			h.Version, h.History(), h.Signer.Number, h.Time.Format(time.RFC3339), f.Proxies[i])
	}
}

func checkEvidence(c *cli.Context) error {
	if c.NArg() > 0 || c.IsSet("out") {
		return usage.Errorf("--evidence only checks a file, and takes no URL or --out")
	}
	file, err := os.Open(c.Path("evidence"))
	if err != nil {
		return err
	}
	defer file.Close()
	var evidence evidenceJSON
	err = json.NewDecoder(io.LimitReader(file, maxEvidenceBytes)).Decode(&evidence)
	if err == nil && len(evidence.Forks) == 0 {
		err = errors.New("it lists no fork")
	}
	if err != nil {
		// Status 1 is kept for a fork that is proven.
		return usage.Errorf("%s proves nothing: %w", file.Name(), err)
	}
	err = consoleOf(c).Result(evidence, func(w io.Writer) {
		for _, f := range evidence.Forks {
			writeFork(w, f, "keyspace "+f.Heads[0].Keyspace.String())
		}
	})
	if err != nil {
		return err
	}
	return fmt.Errorf("the evidence holds: the owner's keys signed both sides of %s",
		console.Count(len(evidence.Forks), "fork"))
}
