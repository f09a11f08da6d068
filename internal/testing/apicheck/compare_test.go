package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"strings"
	"testing"
)

type oneImport struct{ *types.Package }

func (i oneImport) Import(string) (*types.Package, error) { return i.Package, nil }

// parse makes an API of package p. What follows a "|" is the internal package q.
func parse(t *testing.T, text string) api {
	t.Helper()
	check := func(path, source string, imported *types.Package) *types.Package {
		files := token.NewFileSet()
		file, err := parser.ParseFile(files, "", source, 0)
		if err != nil {
			t.Fatal(err)
		}
		p, err := (&types.Config{Importer: oneImport{imported}}).Check(module+path, files, []*ast.File{file}, nil)
		if err != nil {
			t.Fatal(err)
		}
		return p
	}
	public, internal, _ := strings.Cut(text, "|")
	q := check("/internal/q", "package q; const Used = 0;"+internal, nil)
	p := check("/p", `package p; import "q"; const _ = q.Used;`+public, q)
	return api{p.Path(): p}
}

func TestCompare(t *testing.T) {
	const (
		plain  = "type T struct{ A int }; func (T) M(*T) {}; func New() *T { return nil }"
		moved  = "type T = q.U; func New() *q.U { return nil } | "
		sealed = "type I interface{ m() }; type T int; func (T) m() {}"
	)
	for name, c := range map[string]struct{ before, after, want string }{
		"unchanged":             {plain, plain, ""},
		"added":                 {plain, plain + "; func (T) N() {}; var V int", ""},
		"moved":                 {plain, moved + "type U struct{ A, B int }; func (U) M(*U) {}", ""},
		"function to variable":  {"func F() {}", "var F = func() {}", ""},
		"sealed and extended":   {sealed, "type I interface{ m(); N() }; type T int; func (T) m() {}; func (T) N() {}", ""},
		"moved without a field": {plain, moved + "type U struct{}; func (U) M(*U) {}", "p.T.A: removed"},
		"moved without methods": {plain, moved + "type U struct{ A int }", "p.T.M: removed"},
		"pointer receiver":      {plain, moved + "type U struct{ A int }; func (*U) M(*U) {}", "p.T.M: removed"},
		"method's signature":    {plain, moved + "type U struct{ A int }; func (U) M(U) {}", "p.T.M: changed"},
		"copied, not aliased":   {"type T int; var V T", "type T int; var V q.T | type T int", "p.V: changed"},
		"behind an old alias":   {"type T = q.T | type T struct{ A int }", "type T struct{ A uint }", "q.T.A: changed"},
		"exposed by a variable": {"var V q.T | type T struct{ A int }", "var V q.T | type T struct{}", "q.T.A: removed"},
		"removed":               {"func F() {}", "", "p.F: removed"},
		"variable to function":  {"var F func()", "func F() {}", "p.F: changed from a variable"},
		"variadic":              {"func F([]int) {}", "func F(...int) {}", "p.F: changed"},
		"constant's value":      {"const C = 1", "const C = 2", "p.C: changed from 1 to 2"},
		"constant's type":       {"const C = 1", "const C int = 1", "p.C: changed"},
		"underlying type":       {"type T int", "type T string", "p.T: changed"},
		"tag":                   {"type T struct{ A int `a` }", "type T struct{ A int `b` }", "p.T.A: changed its tag"},
		"embedded":              {"type T struct{ A int }", "type T struct{ e }; type e struct{ A int }", "p.T.A: moved"},
		"promoted field":        {"type T struct{ *e }; type e struct{ A int }", "type T struct{}", "p.T.A: removed"},
		"comparable":            {"type T struct{}", "type T struct{ f func() }", "no longer comparable"},
		"interface grows":       {"type I interface{ M() }", "type I interface{ M(); N() }", "p.I: changed"},
		"implementation":        {sealed, "type I interface{ m() }; type T int", "no longer implements p.I"},
		"merged":                {"type A int; type B int", "type A int; type B = A", "same type"},
		"constraint":            {"func F[T any]() {}", "func F[T comparable]() {}", "p.F: changed"},
		"type argument":         {"type G[T any] []T; var V G[int]", "type G[T any] []T; var V G[uint]", "p.V: changed"},
	} {
		t.Run(name, func(t *testing.T) {
			got := strings.Join(compare(parse(t, c.before), parse(t, c.after)), "\n")
			if !strings.Contains(got, c.want) || c.want == "" && got != "" {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestRemovedPackageIsABreak(t *testing.T) {
	if got := compare(parse(t, ""), api{}); len(got) != 1 {
		t.Errorf("got %q", got)
	}
}
