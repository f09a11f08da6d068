package zonefile

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/loko-dns/loko/keyspace"
)

// apex starts most test zones. It takes lines 1 to 4.
const apex = "$ORIGIN example.\n$TTL 300\n@ SOA ns admin 1 2h 1h 2w 60\n@ NS ns.example.net.\n"

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func writeFile(t testing.TB, dir, name, text string) (path string) {
	t.Helper()
	path = filepath.Join(dir, name)
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func readText(t testing.TB, text string) (*Zone, error) {
	t.Helper()
	return Read(writeFile(t, t.TempDir(), "input", text), Options{})
}

func mustRead(t testing.TB, text string) *Zone {
	t.Helper()
	z, err := readText(t, text)
	must(t, err)
	return z
}

func export(t testing.TB, z *Zone) string {
	t.Helper()
	var edits []keyspace.Edit
	for _, e := range z.Entries {
		edits = append(edits, keyspace.Edit{Key: e.Key, Value: e.Value})
	}
	tree, err := keyspace.Tree{}.Apply(edits)
	must(t, err)
	var out strings.Builder
	must(t, Write(&out, z.Origin, tree))
	return out.String()
}

// lines returns a zone's records as they are exported, less the class.
func lines(t testing.TB, z *Zone) []string {
	t.Helper()
	text := strings.NewReplacer("\tIN\t", " ", "\t", " ").Replace(export(t, z))
	return strings.Split(strings.TrimSuffix(text, "\n"), "\n")[1:]
}

func wantLines(t testing.TB, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

// wantProblems checks that each problem holds the matching piece of text.
func wantProblems(t testing.TB, got []Problem, want ...string) {
	t.Helper()
	if !slices.EqualFunc(got, want, func(p Problem, piece string) bool { return strings.Contains(p.String(), piece) }) {
		t.Errorf("got problems %q, want %q", got, want)
	}
}

func wantRoundTrip(t testing.TB, z *Zone) {
	t.Helper()
	text := export(t, z)
	if again, err := readText(t, text); err != nil || again.Digest != z.Digest {
		t.Errorf("the export does not read back the same; error %v:\n%s", err, text)
	}
}
