// Command apicheck fails if a program written against one copy of this module
// might not compile against another, or would meet other constants or field tags:
//
//	go run ./internal/testing/apicheck OLD NEW
//
// It pairs each old type with the one that now stands in its place, and compares
// the two wherever they are declared. So a type may move behind an alias, and a type
// of an internal package is checked if a public one exposes it. (apidiff reports the
// first as a break, and skips the second.) As in Go's own compatibility promise,
// a struct may gain fields, although that breaks literals without field names.
package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"log"
	"os"
	"os/exec"
	"slices"
	"strings"
)

const module = "github.com/loko-dns/loko"

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Fatal("usage: apicheck OLD NEW, each the top folder of the module")
	}
	before, err := load(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	after, err := load(os.Args[2])
	if err != nil {
		log.Fatal(err)
	}
	if breaks := compare(before, after); len(breaks) > 0 {
		log.Fatalf("The API breaks:\n%s", strings.Join(breaks, "\n"))
	}
	fmt.Printf("No break in %d packages.\n", len(before))
}

// An api holds a module's public packages, by import path.
type api map[string]*types.Package

// load compiles the module in dir, and reads the types from the compiler's output.
func load(dir string) (api, error) {
	list := exec.Command("go", "list", "-C", dir, "-deps", "-export", "-json=ImportPath,Name,Export,GoFiles", "./...")
	list.Stderr = os.Stderr
	output, err := list.Output()
	if err != nil {
		return nil, fmt.Errorf("compile %s: %w", dir, err)
	}
	exports := map[string]string{}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(exports[path])
	})
	public := api{}
	for decoder := json.NewDecoder(bytes.NewReader(output)); decoder.More(); {
		var p struct {
			ImportPath, Name, Export string
			GoFiles                  []string
		}
		if err := decoder.Decode(&p); err != nil {
			return nil, err
		}
		exports[p.ImportPath] = p.Export
		if p.Name == "main" || len(p.GoFiles) == 0 || !isPublic(p.ImportPath) {
			continue
		}
		public[p.ImportPath], err = compiled.Import(p.ImportPath)
		if err != nil {
			return nil, err
		}
	}
	if len(public) == 0 {
		return nil, fmt.Errorf("%s has no public package of %s", dir, module)
	}
	return public, nil
}

func isOurs(path string) bool { return strings.HasPrefix(path+"/", module+"/") }

func isPublic(path string) bool {
	return isOurs(path) && !slices.Contains(strings.Split(path, "/"), "internal")
}
