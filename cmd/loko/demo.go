package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/demo"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
)

const demoName, demoAddress = "www.example.com", "192.0.2.80"

func demoCommand() *cli.Command {
	return &cli.Command{
		Name: "demo", Category: proxiesCategory,
		Usage: "run seven proxies in three regions, and watch an update reach them all",
		Description: `The proxies are real, in this one process, with wide-area delays added to their
links. They listen on loopback and keep everything in a temporary folder.`,
		Flags: []cli.Flag{
			&cli.UintFlag{
				Name: "port", Value: 5301,
				Usage: "answer DNS on ports from `N` up, or on free ones where those are taken",
			},
		},
		Action: runDemo,
	}
}

func runDemo(c *cli.Context) (err error) {
	if c.Uint("port") > math.MaxUint16 {
		return usage.Errorf("--port must be at most %d", math.MaxUint16)
	}
	out := consoleOf(c)
	out.Notef("Starting seven proxies...")
	tree, err := demo.Start(c.Context, uint16(c.Uint("port")))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, tree.Close()) }()

	writeSites(out.Out, tree)
	arrivals, acknowledged, err := tree.Update(c.Context, demoName, demoAddress)
	if err != nil {
		return err
	}
	writeArrivals(out.Out, tree, arrivals, acknowledged)
	program, err := tree.Program()
	if err != nil {
		return err
	}
	if err := tree.AddSamples(c.Context); err != nil {
		return err
	}
	fmt.Fprintf(out.Out, "\nWatch the tree, with some synthetic traffic, on the status page: %s/\n",
		tree.Sites[0].APIURL())
	writeSuggestions(out.Out, tree, program)
	out.Notef("Press Ctrl-C to stop, and to remove %s.", tree.Home)
	if err := tree.SendTraffic(c.Context); c.Err() == nil {
		return err
	}
	return nil
}

func writeSites(w io.Writer, tree *demo.Tree) {
	fmt.Fprint(w, "\nThese proxies serve example.com. The delay on each link is synthetic.\n\n")
	rows := [][]string{{"", "PROXY", "REGION", "PARENT", "ONE WAY", "DNS", "API"}}
	for _, s := range tree.Sites {
		delay := "-"
		if s.Parent != "" {
			delay = milliseconds(s.Delay)
		}
		rows = append(rows, []string{
			"", s.Name, s.Region, orDash(s.Parent), delay, s.DNSAddrs()[0].String(), s.APIURL(),
		})
	}
	console.Table(w, rows)
}

func writeArrivals(w io.Writer, tree *demo.Tree, arrivals []demo.Arrival, acknowledged time.Duration) {
	fmt.Fprintf(w, "\nThe owner set %s to %s through %s, while each proxy was queried over UDP.\n\n",
		demoName, demoAddress, tree.Sites[0].Name)
	rows := [][]string{{"", "PROXY", "BEFORE", "CHANGED AFTER", "ONCE ACKNOWLEDGED"}}
	current := 0
	for i, a := range arrivals {
		rows = append(rows, []string{"", tree.Sites[i].Name, a.Before, milliseconds(a.After), a.Then})
		if a.Then == demoAddress {
			current++
		}
	}
	console.Table(w, rows)
	fmt.Fprintf(w, "\nThe update was acknowledged after %s. By then %d of %d proxies gave the new answer.\n",
		milliseconds(acknowledged), current, len(arrivals))
}

func writeSuggestions(w io.Writer, tree *demo.Tree, program string) {
	near := tree.Sites[1]
	far := tree.Sites[len(tree.Sites)-1]
	addr := far.DNSAddrs()[0]
	dig := console.Command("dig", "@"+addr.Addr().String(), "-p", fmt.Sprint(addr.Port()), demoName, "A", "+short")
	loko := func(site *demo.Site, args ...string) string {
		flags := []string{"--home", string(tree.Home), "--server", site.APIURL()}
		return console.Command(slices.Concat([]string{program}, args, flags)...)
	}
	fmt.Fprint(w, "\nTry it in another terminal.\n")
	suggest := func(purpose string, commands ...string) {
		fmt.Fprintf(w, "\n%s:\n", purpose)
		for _, command := range commands {
			fmt.Fprintln(w, " ", command)
		}
	}
	suggest(fmt.Sprintf("Change the record in %s, and ask %s straight away", near.Name, far.Name),
		loko(near, "set", demoName, "A", "192.0.2.99"), dig)
	suggest("Read it back, verified against the owner's key", loko(far, "get", demoName, "A"))
	suggest("See how the zone now differs from its file", loko(far, "plan", tree.ZoneFile))
	suggest("See the tree from "+far.Name, loko(far, "status"))
	fmt.Fprintln(w)
}

func milliseconds(d time.Duration) string { return fmt.Sprintf("%d ms", d.Milliseconds()) }
