// Package home lays out LOKO_HOME, the folder that holds one user's keys,
// trusted trees and pinned heads, and the addresses of their local proxies.
//
// Several commands and proxies may use one home at once. So each fact is a file
// of its own, replaced in one step, and nothing is created until it is needed.
package home

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/loko-dns/loko/internal/atomicfile"
)

// A Home is the path of the folder.
type Home string

// Find returns the home at dir, or in the user's configuration folder if dir is
// empty.
func Find(dir string) (Home, error) {
	if dir == "" {
		config, err := os.UserConfigDir()
		if err != nil {
			return "", fmt.Errorf("%w; set LOKO_HOME to a folder for keys and trust", err)
		}
		dir = filepath.Join(config, "loko")
	}
	dir, err := filepath.Abs(dir)
	return Home(dir), err
}

// RealPath returns the absolute path, free of symbolic links, by which a home
// knows a data folder. The folder need not exist. In the Debian package, the
// service and its user's commands reach the same one by different paths.
func RealPath(data string) (string, error) {
	path, err := filepath.Abs(data)
	if err != nil || path == filepath.Dir(path) {
		return path, err
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved, nil
	}
	parent, err := RealPath(filepath.Dir(path))
	return filepath.Join(parent, filepath.Base(path)), err
}

// Keys returns the folder of the master seed.
func (h Home) Keys() string { return h.path("keys") }

// Reader returns the folder of the reader key and its credentials.
func (h Home) Reader() string { return h.path("reader") }

// Pins returns the folder of the trusted trees and the pinned heads.
func (h Home) Pins() string { return h.path("pins") }

// Data returns the data folder of a proxy that was given no other.
func (h Home) Data() string { return h.path("data") }

func (h Home) path(names ...string) string {
	return filepath.Join(string(h), filepath.Join(names...))
}

// list returns the names in one of the home's folders, which need not exist.
func (h Home) list(folder string) ([]string, error) {
	entries, err := os.ReadDir(h.path(folder))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var names []string
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), ".") {
			names = append(names, entry.Name())
		}
	}
	return names, err
}

// writeJSON replaces a file, so that a reader sees all of it or none.
func writeJSON[T Membership | server](path string, record T) error {
	data, err := json.Marshal(record)
	if err != nil {
		return err
	}
	if err := atomicfile.MkdirAll(filepath.Dir(path)); err != nil {
		return err
	}
	return atomicfile.Write(path, data)
}
