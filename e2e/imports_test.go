package e2e

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"testing"
)

const (
	shared = "keyspace overlay internal "
	public = "keyspace overlay loko! loko/client! signer! "
)

// mayUse names what each part may import, besides its own packages. A name stands
// for all the packages under it, unless it ends in "!". A package belongs to
// the nearest part above it.
var mayUse = map[string]string{
	"keyspace": "",
	"overlay":  "",

	"internal":         "",
	"internal/dns":     "keyspace internal/dnsdata",
	"internal/dnsdata": "keyspace internal/charset internal/spool",
	"internal/edit":    "keyspace internal/dnsdata internal/format/keyformat",
	"internal/format":  "keyspace overlay internal/atomicfile internal/networks internal/edit",
	"internal/history": "keyspace internal/dnsdata internal/edit internal/format",
	"internal/plan":    "overlay",
	"internal/sim":     "overlay internal/plan",
	"internal/webpage": "",

	"loko/client": shared,

	"loko/internal/prepared": "keyspace",
	"loko/internal/store":    shared + "loko/internal/prepared",
	"loko/internal/durable":  shared,
	"loko/internal/turns":    shared,
	"loko/internal/broker":   shared,
	"loko/internal/dns":      shared + "loko/internal/replica/engine",
	"loko/internal/dns/frontend": "keyspace internal/dnsdata internal/dns loko/internal/dns/cookie " +
		"internal/edit! internal/format/httpapi loko/internal/dns/listen loko/internal/dns/ratelimit " +
		"internal/format/view loko/internal/dns/relay loko/internal/prepared loko/internal/dns/kvzone " +
		"loko/internal/dns/question",
	"loko/internal/dns/question":      "keyspace internal/dns loko/internal/dns/kvzone",
	"loko/internal/dns/kvzone":        "keyspace internal/dnsdata internal/dns",
	"loko/internal/cluster/transport": "internal/connlimit",
	"loko/internal/cluster/roster":    shared,
	"loko/internal/cluster/identity":  shared + "loko/internal/cluster/roster",
	"loko/internal/cluster/group":     shared + "loko/internal/store",
	"loko/internal/replica/engine": shared + "loko/internal/store loko/internal/cluster/transport " +
		"loko/internal/replica/bulk loko/internal/replica/staging",
	"loko/internal/replica/bulk":    "keyspace",
	"loko/internal/replica/staging": "keyspace internal/format/httpapi loko/internal/replica/bulk",
	"loko/internal/replica": shared + "loko/internal/store loko/internal/dns/frontend loko/internal/cluster/group " +
		"loko/internal/dns/question " +
		"loko/internal/cluster/identity loko/internal/cluster/roster loko/internal/turns",
	"loko/internal/store/restore": shared + "loko/internal/store loko/internal/replica/forks " +
		"loko/internal/cluster/group loko/internal/cluster/identity",
	"loko/internal/cluster":    shared + "loko/internal/store loko/internal/replica",
	"loko/internal/past":       shared,
	"loko/internal/past/relay": shared + "loko/internal/past loko/internal/replica loko/internal/cluster",
	"loko/internal/blobs":      shared + "loko/internal/replica loko/internal/cluster",
	"loko/internal/status":     shared + "loko/internal/replica loko/internal/cluster",
	"loko/internal/metrics":    shared + "loko/internal/replica loko/internal/status",
	"loko/internal/api": shared + "loko/internal/past! loko/internal/status/health " +
		"loko/internal/status/browse loko/internal/status/overview loko/internal/status/page",
	"loko/internal/node": shared + "loko/internal",
	"loko":               shared,

	"signer/internal/dnssec": "keyspace internal/dnsdata",
	"signer/internal/draft":  "keyspace internal/dnsdata signer/internal/dnssec",
	"signer/internal/commit": "keyspace overlay internal/clock internal/edit internal/format/httpapi loko/client! " +
		"internal/format/view signer/internal/keyring signer/internal/report",
	"signer/internal": shared + "loko/client!",
	"signer":          shared + "loko/client!",

	"lokodns":  shared + "loko/client! signer!",
	"traces":   shared + public,
	"cmd":      shared + public + "traces! examples!",
	"examples": public + "lokodns",

	"internal/testing":      public + "internal/dnsdata",
	"loko/internal/testing": shared + "loko/internal/past! loko/internal/api loko/internal/status/overview",
	"e2e":                   shared + public,
	"bench":                 shared + public,
}

func within(folder, above string) bool {
	return folder == above || strings.HasPrefix(folder, above+"/")
}

func partOf(t *testing.T, folder string) string {
	t.Helper()
	for above := folder; above != "."; above = path.Dir(above) {
		if _, listed := mayUse[above]; listed {
			return above
		}
	}
	t.Fatalf("%s is in no part: add it to mayUse", folder)
	return ""
}

func forTests(folder string) bool {
	folders := strings.Split(folder, "/")
	return folders[0] == "e2e" || folders[0] == "bench" || slices.Contains(folders, "testing")
}

func mayImport(t *testing.T, from, imported string) bool {
	t.Helper()
	if forTests(imported) && !forTests(from) {
		return false
	}
	part := partOf(t, from)
	return within(imported, part) || slices.ContainsFunc(strings.Fields(mayUse[part]), func(name string) bool {
		return name == imported+"!" || within(imported, name)
	})
}

func TestImportRulesRefuse(t *testing.T) {
	for from, imported := range map[string]string{
		"loko/client":            "loko/internal/store",
		"signer/internal/commit": "loko",
		"loko/internal/api":      "loko/internal/replica/engine",
		"overlay":                "keyspace",
		"cmd/loko":               "internal/testing/proxytest",
	} {
		if mayImport(t, from, imported) {
			t.Errorf("%s may import %s", from, imported)
		}
	}
}

func TestImportsRunOneWay(t *testing.T) {
	root, checked := os.DirFS(".."), 0
	err := fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && name != "." && (entry.Name() == "testdata" || entry.Name()[0] == '.'):
			return fs.SkipDir
		case path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), path.Join("..", name), nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range file.Imports {
			imported, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), "github.com/loko-dns/loko/")
			if !ours {
				continue
			}
			checked++
			if !mayImport(t, path.Dir(name), imported) {
				t.Errorf("%s imports %s, which mayUse does not allow", name, imported)
			}
		}
		return nil
	})
	if err != nil || checked == 0 {
		t.Fatalf("checked %d imports: %v", checked, err)
	}
}

func TestClientsNeedNoServerLibraries(t *testing.T) {
	modules, err := exec.CommandContext(t.Context(),
		"go", "list", "-deps", "-f", "{{with .Module}}{{.Path}}{{end}}", "../loko/client", "../lokodns").Output()
	if err != nil || !strings.Contains(string(modules), "miekg/dns") {
		t.Fatalf("go list printed %q: %v", modules, err)
	}
	for _, library := range []string{"raft", "bbolt", "quic-go", "prometheus"} {
		if strings.Contains(string(modules), library) {
			t.Errorf("a program that imports the client gets %s", library)
		}
	}
}
