package overlay

import (
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// owners gives the only files that may use the fields of some types. [New] sets
// them first.
var owners = map[string][]string{
	"cache": {"cache.go"}, "cacheEntry": {"cache.go"},
	"disk": {"disk.go"}, "storage": {"disk.go"},
	"leases": {"lease.go", "root.go"}, "childLease": {"lease.go"}, "parentLease": {"lease.go"},
	"migration": {"migrate.go", "region.go"}, "migrationState": {"migrate.go"}, "relocation": {"migrate.go", "region.go"},
	"transactions": {"multi.go", "transaction.go"},
	"probations":   {"probation.go"}, "conduct": {"conduct.go"}, "childConduct": {"conduct.go"},
	"causal":   {"causal.go"},
	"requests": {"request.go"},
	"sessions": {"session.go", "children.go", "region.go"},
	"excerpts": {"excerpt.go"}, "interests": {"interest.go"}, "window": {"window.go"},
	"recovery": {"recover.go"},
	"forks":    {"dispute.go", "appeal.go"},
}

func exportData(path string) (io.ReadCloser, error) {
	file, err := exec.Command("go", "list", "-export", "-f", "{{.Export}}", path).Output()
	if err != nil {
		return nil, err
	}
	return os.Open(strings.TrimSpace(string(file)))
}

func TestPartsOwnTheirFields(t *testing.T) {
	positions := token.NewFileSet()
	names, _ := filepath.Glob("*.go")
	var files []*ast.File
	for _, name := range slices.DeleteFunc(names, func(name string) bool { return strings.HasSuffix(name, "_test.go") }) {
		file, err := parser.ParseFile(positions, name, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, file)
	}
	info := &types.Info{Selections: map[*ast.SelectorExpr]*types.Selection{}}
	checked, err := (&types.Config{Importer: importer.ForCompiler(positions, "gc", exportData)}).Check("overlay", positions, files, info)
	if err != nil {
		t.Fatal(err)
	}
	ownerOf := map[token.Pos]string{}
	for name := range owners {
		for field := range checked.Scope().Lookup(name).Type().Underlying().(*types.Struct).Fields() {
			ownerOf[field.Pos()] = name
		}
	}
	for use, selection := range info.Selections {
		at := positions.Position(use.Pos())
		if owner, owned := ownerOf[selection.Obj().Pos()]; owned && !slices.Contains(owners[owner], at.Filename) {
			t.Errorf("%s uses %s.%s: give that type a method", at, owner, use.Sel.Name)
		}
	}
}
