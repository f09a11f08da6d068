//go:build unix && external

package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

const namedConf = `options {
	directory %q; pid-file none; session-keyfile none;
	listen-on port %s { 127.0.0.1; }; listen-on-v6 { none; };
	recursion no; dnssec-validation no; notify no;
	allow-transfer { 127.0.0.1; };
};
controls { };
zone "example.com" { type primary; file "examples/example.com.zone"; };
`

func TestManualRunsWithDigAndBIND(t *testing.T) {
	movingFromBIND := howTo{path: "docs/guides/moving.md", before: map[string]func(*pageReader){
		"loko serve":          startPagePrimary,
		"loko import":         savePageConf,
		"dig @192.0.2.54":     awaitFollowedZone,
		"loko plan":           typing(`loko plan example.com.zone --json | tr -d ' \n' # prints "changed":false`),
		"loko dnssec import":  signPageZone,
		"loko apply --origin": typing("# on home\n" + `printf '$TTL 60\n@ NS ns.example.\n' > export.txt`),
		"loko dnssec peer":    typing("cat $(dnssec-keygen -q -a 13 -f KSK example.org).key >> provider.keys"),
	}}
	secondaries := howTo{path: "docs/guides/secondaries.md", setup: serveExample}
	dynamicUpdates := howTo{path: "docs/guides/dynamic-updates.md", setup: serveExample, skip: []string{"certbot"}}
	shareAZone := howTo{path: "docs/guides/share-a-zone.md", before: map[string]func(*pageReader){
		"git -C zones add":   typing("git -C zones config user.name test\ngit -C zones config user.email test@example.com"),
		"loko editor remove": typing("loko get scope.lab.example.com A | grep -c 192.0.2.31 | cat # prints 0"),
	}}
	// The tests of lego and external-dns give them the servers that they need.
	tools := howTo{path: "docs/guides/tools.md", setup: serveExample + "export no_proxy='*'", skip: []string{"lego", "external-dns"}}
	for _, page := range []howTo{
		frontPage, firstZone, threeRegions, movingFromBIND, secondaries, dynamicUpdates, shareAZone, tools,
	} {
		t.Run(filepath.Base(page.path), func(t *testing.T) {
			t.Parallel()
			r := page.reader(t)
			r.outside = true
			page.follow(r)
		})
	}
}

func startPagePrimary(r *pageReader) {
	_, port, _ := strings.Cut(r.address("192.0.2.53:53"), ":")
	conf := lab.WriteFile(r.t, "named.conf", fmt.Sprintf(namedConf, r.dir, port))
	lab.Spawn(r.t, "named", r.shell("exec named -g -4 -n 1 -c "+conf)).Await(" running\n")
}

// signPageZone stands in for a BIND that had signed the zone all along.
func signPageZone(r *pageReader) {
	r.script(`dnssec-keygen -q -a 13 -f KSK example.com
dnssec-signzone -qSz -N increment -o example.com -f signed example.com.zone
loko apply signed`)
}

func savePageConf(r *pageReader) {
	saveFile(r.t, filepath.Join(r.dir, "named.conf"), fmt.Sprintf(namedConf, r.dir, "53"))
}

func awaitFollowedZone(r *pageReader) {
	lab.Eventually(r.t, func() error { return r.shell("loko get www.example.com A").Run() })
}
