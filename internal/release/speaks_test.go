package release

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// declared returns what pattern's group matches in the Go files under a folder
// of the module, sorted.
func declared(t *testing.T, folder, pattern string) []string {
	t.Helper()
	var found []string
	re := regexp.MustCompile(pattern)
	err := filepath.WalkDir(filepath.Join("..", "..", folder), func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		source, err := os.ReadFile(path)
		for _, match := range re.FindAllSubmatch(source, -1) {
			found = append(found, string(match[1]))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	slices.Sort(found)
	return slices.Compact(found)
}

func TestProtocolsAreThoseDeclared(t *testing.T) {
	if want := declared(t, "loko", `transport\.Protocol += "(.+)"`); !slices.Equal(Protocols(), want) {
		t.Errorf("Protocols() = %q, but the source declares %q", Protocols(), want)
	}
}

func TestFormatsAreThoseDeclared(t *testing.T) {
	want := make(map[string]int)
	for name, constant := range map[string]struct{ folder, name string }{
		"backup":      {"internal/format/backup", "format"},
		"base":        {"internal/edit/base", "format"},
		"edit":        {"internal/edit", "format"},
		"plan":        {"signer/internal/patch", "format"},
		"branch":      {"internal/format/branch", "format"},
		"credential":  {"keyspace", "credentialFormat"},
		"dnssec":      {"signer/internal/dnssec", "fullFormat"},
		"fork":        {"loko", "forkFormat"},
		"head":        {"keyspace", "headFormat"},
		"identity":    {"loko/internal/cluster/identity", "identityFormat"},
		"invite":      {"internal/format/invite", "format"},
		"peers":       {"loko/internal/cluster/presence", "peersFormat"},
		"rrset":       {"internal/dnsdata/rrset", "format"},
		"store":       {"loko/internal/store", `format\w+`},
		"working-key": {"signer", "workingFormat"},
	} {
		for _, digits := range declared(t, constant.folder, `\b`+constant.name+` += (?:"[a-z-]*)?(\d+)`) {
			version, _ := strconv.Atoi(digits)
			want[name] = max(want[name], version)
		}
	}
	if !maps.Equal(Formats(), want) {
		t.Errorf("Formats() = %v, but the source declares %v", Formats(), want)
	}
}
