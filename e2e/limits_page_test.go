package e2e

import (
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

var (
	// A row of docs/reference/limits.md ends in a comment: a package's folder, and the
	// constants that the figures of its second column stand for, in order.
	limitRow = regexp.MustCompile(`^\|[^|]+\|([^|]+)\|[^|]+<!-- (\S+) (.+) --> \|$`)
	figure   = regexp.MustCompile(`(\d+(?:,\d{3})*)(?: (KiB|MiB|GiB|s|min|h)\b)?`)

	units = map[string]int64{
		"": 1, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30, "s": int64(time.Second), "min": int64(time.Minute), "h": int64(time.Hour),
		"time.Second": int64(time.Second), "time.Minute": int64(time.Minute), "time.Hour": int64(time.Hour), "dns.MaxMsgSize": dns.MaxMsgSize,
	}
)

func TestLimitsPageMatchesTheConstants(t *testing.T) {
	page, err := os.ReadFile("../docs/reference/limits.md")
	if err != nil {
		t.Fatal(err)
	}
	source, rows := constants{t, map[string]map[string]ast.Expr{}, map[[2]string]string{}}, 0
	for line := range strings.Lines(string(page)) {
		if line = strings.TrimSpace(line); !strings.HasPrefix(line, "| ") || strings.HasPrefix(line, "| What |") {
			continue
		}
		row := limitRow.FindStringSubmatch(line)
		if row == nil {
			t.Fatalf("this row names no constant: %s", line)
		}
		rows++
		figures := figure.FindAllStringSubmatch(row[1], -1)
		for i, name := range strings.Fields(row[3]) {
			if i == len(figures) {
				t.Fatalf("this row has too few figures: %s", line)
			}
			n, _ := strconv.ParseInt(strings.ReplaceAll(figures[i][1], ",", ""), 10, 64)
			if value := source.eval(row[2], ast.NewIdent(name)); value != n*units[figures[i][2]] {
				t.Errorf("%s of %s is %d, but the page says %s", name, row[2], value, figures[i][0])
			}
		}
	}
	if rows == 0 {
		t.Error("the page has no rows")
	}
}

// constants evaluates those of any package from its source, as most are not exported.
type constants struct {
	t        *testing.T
	byFolder map[string]map[string]ast.Expr
	// imports has the folder of each imported package, by the importer's folder and the package's name.
	imports map[[2]string]string
}

func (c constants) in(folder string) map[string]ast.Expr {
	if c.byFolder[folder] != nil {
		return c.byFolder[folder]
	}
	found := map[string]ast.Expr{}
	paths, _ := filepath.Glob(filepath.Join("..", folder, "*.go"))
	for _, path := range paths {
		if strings.HasSuffix(path, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		if err != nil {
			c.t.Fatal(err)
		}
		for _, spec := range file.Imports {
			imported := strings.TrimPrefix(strings.Trim(spec.Path.Value, `"`), "github.com/loko-dns/loko/")
			c.imports[[2]string{folder, filepath.Base(imported)}] = imported
		}
		for _, decl := range file.Decls {
			if group, ok := decl.(*ast.GenDecl); ok && group.Tok == token.CONST {
				for _, spec := range group.Specs {
					spec := spec.(*ast.ValueSpec)
					for i, value := range spec.Values {
						found[spec.Names[i].Name] = value
					}
				}
			}
		}
	}
	c.byFolder[folder] = found
	return found
}

func (c constants) eval(folder string, expr ast.Expr) int64 {
	switch e := expr.(type) {
	case *ast.BasicLit:
		if n, err := strconv.ParseInt(e.Value, 0, 64); err == nil {
			return n
		}
	case *ast.Ident:
		if value, ok := c.in(folder)[e.Name]; ok {
			return c.eval(folder, value)
		}
	case *ast.SelectorExpr:
		pkg := e.X.(*ast.Ident).Name
		if n, ok := units[pkg+"."+e.Sel.Name]; ok {
			return n
		}
		return c.eval(c.imports[[2]string{folder, pkg}], e.Sel)
	case *ast.CallExpr: // a conversion
		return c.eval(folder, e.Args[0])
	case *ast.BinaryExpr:
		switch x, y := c.eval(folder, e.X), c.eval(folder, e.Y); e.Op {
		case token.SHL:
			return x << y
		case token.MUL:
			return x * y
		case token.QUO:
			return x / y
		case token.SUB:
			return x - y
		}
	}
	c.t.Fatalf("%s: %v is no constant that this test can evaluate", folder, expr)
	return 0
}
