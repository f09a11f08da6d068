package e2e

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
)

// layers is the order of docs/architecture.md, with the packages that its table
// leaves out. No package imports from an earlier row, and the last row imports
// nothing of ours. A package that is not listed goes with the nearest folder above it.
var layers = [][]string{
	{"bench", "cmd", "e2e", "examples", "lokodns"},
	{"traces", "internal/testing/proxytest", "internal/testing/sandbox"},
	{"signer"},
	{"loko"},
	{"loko/internal/node"},
	{"loko/internal", "loko/client"},
	{"internal"},
	{"overlay", "keyspace"},
}

func layerOf(t *testing.T, folder string) int {
	t.Helper()
	for above := folder; above != "."; above = path.Dir(above) {
		if i := slices.IndexFunc(layers, func(row []string) bool { return slices.Contains(row, above) }); i >= 0 {
			return i
		}
	}
	t.Fatalf("%s is in no layer: add it to layers", folder)
	return 0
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
			if from := layerOf(t, path.Dir(name)); from == len(layers)-1 || layerOf(t, imported) < from {
				t.Errorf("%s imports %s, which is not below it", name, imported)
			}
		}
		return nil
	})
	if err != nil || checked == 0 {
		t.Fatalf("checked %d imports: %v", checked, err)
	}
}
