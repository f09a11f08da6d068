//go:build unix

package e2e

import (
	"cmp"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/testing/doctest"
)

const serveExample = "cp examples/*.zone .\nloko serve example.com.zone\n"

// A howTo is a page whose sh blocks are run, with what its prose takes for granted.
type howTo struct {
	path string
	// machine is where the page starts.
	machine string
	setup   string
	// before has what the prose says to do, by the start of the next command.
	before map[string]func(*pageReader)
	// skip has the starts of commands that are not run.
	skip []string
}

func typing(script string) func(*pageReader) {
	return func(r *pageReader) { r.script(script) }
}

// smallZone is a command that writes a zone's file.
func smallZone(origin string) string {
	return `printf '$TTL 60\n@ SOA ns admin 1 7200 3600 1209600 60\n@ NS ns.example.\n' > ` + origin + ".zone\n"
}

// joining is a command that adds a name server to the tree.
func joining(name, ip string) string {
	const command = `loko serve --name %[1]s --data %[1]s --dns %[2]s:53 --api %[2]s:8053 --overlay %[2]s:7053`
	return fmt.Sprintf(command, name, ip) + ` --join "$(loko invite)"` + "\n"
}

var (
	frontPage    = howTo{path: "README.md", skip: []string{"go run ./cmd/loko demo", "go test"}}
	firstZone    = howTo{path: "docs/guides/first-zone.md"}
	threeRegions = howTo{path: "docs/guides/three-regions.md", before: map[string]func(*pageReader){
		"loko trust add": typing("mkdir -p admin && mv fra/keys admin"),
	}}
	// stopToRestore stops the page's server, whose data folder the page calls DIR.
	stopToRestore = map[string]func(*pageReader){
		"loko restore": func(r *pageReader) {
			r.values["DIR"] = filepath.Join(r.machine, "data")
			r.stop(r.values["DIR"])
		},
	}
)

func TestManualRuns(t *testing.T) {
	for _, page := range []howTo{
		frontPage,
		firstZone,
		threeRegions,
		{path: "docs/guides/edit-a-zone.md", setup: serveExample},
		{path: "docs/guides/sign-a-zone.md", setup: serveExample},
		{path: "docs/guides/monitor.md", setup: serveExample},
		{path: "docs/guides/upgrade.md", setup: serveExample},
		{
			path: "docs/guides/handle-failures.md",
			setup: serveExample + joining("nyc", "198.51.100.53") + joining("sin", "203.0.113.53") +
				joining("sfo", "192.0.2.54") + "loko root add nyc sin",
			skip: []string{"loko serve --config"}, // TestJoinNamesAPeerWhenEveryAddressHasChanged moves the servers.
		},
		{
			path: "docs/guides/back-up.md", setup: serveExample, before: stopToRestore,
			// They need a fork, or a terminal.
			skip: []string{"loko export --branch", "loko plan lost.zone", "loko key backup", "loko key restore"},
		},
		{path: "docs/reference/consistency.md", setup: serveExample},
		{path: "docs/reference/steering.md", setup: serveExample},
		{path: "docs/reference/dnssec.md", setup: serveExample},
		{path: "docs/reference/cli.md", setup: serveExample},
		{path: "docs/reference/access.md", setup: serveExample + smallZone("corp.example")},
		{path: "docs/reference/transactions.md", setup: serveExample + smallZone("cdn.example") +
			"loko apply cdn.example.zone\nloko set shop.cdn.example A 192.0.2.9"},
		{path: "docs/reference/keys.md", machine: "laptop", setup: serveExample + "loko trust show", before: map[string]func(*pageReader){
			"loko key show": typing("mkdir -p vault/keys && mv laptop/keys/master.key vault/keys"),
		}},
		{
			path: "docs/reference/history.md",
			setup: "loko serve examples/example.com.zone --api 192.0.2.53:8053\n" +
				`loko serve --data edge --join "$(loko invite)" --api 198.51.100.53:8053 --dns 198.51.100.53:53 --overlay 198.51.100.53:7053` +
				"\nloko set www.example.com A 192.0.2.7\nloko set www.example.com A 192.0.2.8",
			skip: []string{"loko audit --evidence"}, // An honest tree gives none.
		},
		{path: "docs/reference/backup.md", setup: serveExample, before: stopToRestore},
	} {
		t.Run(filepath.Base(page.path), func(t *testing.T) {
			t.Parallel()
			page.follow(page.reader(t))
		})
	}
}

func (h howTo) reader(t *testing.T) *pageReader {
	return newPageReader(t, cmp.Or(h.machine, "home"))
}

func (h howTo) follow(r *pageReader) {
	r.script(h.setup)
	pending := maps.Clone(h.before)
	typed := 0
	for _, block := range doctest.Read(r.t, filepath.Join("..", h.path)).Blocks {
		if block.Language == "zone" {
			r.saveZone(block.Text)
		}
		if block.Language != "sh" {
			continue
		}
		for _, line := range doctest.Lines(block.Text) {
			starts := func(prefix string) bool { return strings.HasPrefix(line.Command, prefix) }
			for prefix, step := range pending {
				if starts(prefix) {
					step(r)
					delete(pending, prefix)
				}
			}
			if !slices.ContainsFunc(h.skip, starts) {
				r.enter(line)
				typed++
			}
		}
	}
	if typed == 0 || len(pending) > 0 {
		r.t.Errorf("the page has %d commands, and none of %q", typed, slices.Collect(maps.Keys(pending)))
	}
}
