package namedconf

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/loko-dns/loko/internal/charset"
)

// These bound a file together with all that it includes.
const (
	maxText  = 64 << 20
	maxFiles = 100_000
)

// A Config is a file with all that it includes.
type Config struct {
	// Top has the file's statements as its block, with each include replaced.
	Top *Statement

	root      string
	folder    string // of the first file
	directory string // the option, as a path on this machine
}

// Read reads a configuration. Unless root is empty, absolute names start there, as under named -t.
func Read(path, root string) (*Config, error) {
	c := &Config{root: root}
	if filepath.IsAbs(path) && exists(c.Path(path)) {
		path = c.Path(path)
	}
	c.folder = filepath.Dir(path)
	c.directory = c.folder
	statements, err := (&reader{config: c}).read(path, 0)
	if err != nil {
		return nil, err
	}
	c.Top = &Statement{File: path, Line: 1, Blocks: [][]*Statement{statements}}
	return c, nil
}

// Path returns where a file that the configuration names is on this machine. A relative name starts
// at the option "directory". If nothing is there, it starts beside the first file, as in a set-up that was copied.
func (c *Config) Path(name string) string {
	if filepath.IsAbs(name) {
		return filepath.Join(c.root, filepath.Clean(name))
	}
	path, copied := filepath.Join(c.directory, name), filepath.Join(c.folder, name)
	if !exists(path) && exists(copied) {
		return copied
	}
	return path
}

func exists(pattern string) bool { return len(glob(pattern)) > 0 }

// glob returns the file of that very name, or else those that match.
func glob(pattern string) []string {
	if _, err := os.Stat(pattern); err == nil {
		return []string{pattern}
	}
	paths, _ := filepath.Glob(pattern) // a bad pattern matches nothing
	return paths
}

// A reader follows includes.
type reader struct {
	config      *Config
	open        []fs.FileInfo
	files, size int
}

func (r *reader) read(path string, depth int) ([]*Statement, error) {
	text, err := r.load(path)
	if err != nil {
		return nil, err
	}
	return r.parse(path, text, depth)
}

func (r *reader) parse(path, text string, depth int) ([]*Statement, error) {
	defer func() { r.open = r.open[:len(r.open)-1] }()
	return parser{NewLexer(text), path, r.expand}.block(nil, depth)
}

// load returns a file's text, and counts the file as open until it is parsed.
func (r *reader) load(path string) (string, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return "", err
	case len(r.open) > 0 && !info.Mode().IsRegular():
		return "", fmt.Errorf("%s is not a regular file", path)
	case slices.ContainsFunc(r.open, func(open fs.FileInfo) bool { return os.SameFile(open, info) }):
		return "", fmt.Errorf("%s is already being read, so this makes a loop", path)
	}
	text, err := charset.ReadFile(path, maxText)
	if err != nil {
		return "", err
	}
	r.files++
	r.size += len(text)
	if r.files > maxFiles || r.size > maxText {
		return "", fmt.Errorf("a configuration may have %d files, and %d MiB in all", maxFiles, maxText>>20)
	}
	r.open = append(r.open, info)
	return text, nil
}

func (r *reader) expand(s *Statement, depth int) ([]*Statement, error) {
	switch {
	case s.Keyword(0) == "include":
		return r.include(s, depth)
	case s.Keyword(0) == "directory" && len(s.Words) == 2: // named changes to it as soon as it has read it
		r.config.directory = r.config.Path(s.Word(1))
	}
	return []*Statement{s}, nil
}

func (r *reader) include(s *Statement, depth int) (all []*Statement, err error) {
	if len(s.Words) != 2 || s.Blocks != nil {
		return nil, s.Errorf(`write include "FILE";`)
	}
	paths := []string{r.config.Path(s.Word(1))}
	if strings.ContainsAny(s.Word(1), "*?[") && exists(filepath.Dir(paths[0])) {
		paths = glob(paths[0])
	}
	for _, path := range paths {
		text, err := r.load(path)
		if err != nil {
			return nil, s.Errorf("include: %w", err)
		}
		statements, err := r.parse(path, text, depth+1)
		if err != nil {
			return nil, err
		}
		all = append(all, statements...)
	}
	return all, nil
}
