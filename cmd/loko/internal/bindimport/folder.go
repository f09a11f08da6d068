package bindimport

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Write puts the files in a folder that is new or empty, all of them or none.
// Only their owner can read them, since some hold secrets or private zones.
func (r *Result) Write(folder string) error {
	folder = filepath.Clean(folder)
	entries, err := os.ReadDir(folder)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return r.stage(filepath.Dir(folder), func(staged string) error { return os.Rename(staged, folder) })
	case err != nil:
		return err
	case len(entries) > 0:
		return fmt.Errorf("%s is not empty, and nothing is overwritten", folder)
	}
	return r.stage(folder, func(staged string) error { return moveAll(staged, folder) })
}

// stage writes the files in a temporary folder under parent, for finish to move.
func (r *Result) stage(parent string, finish func(staged string) error) error {
	staged, err := os.MkdirTemp(parent, ".loko-import-")
	if err != nil {
		return fmt.Errorf("cannot write in %s: %w", parent, errors.Unwrap(err))
	}
	defer os.RemoveAll(staged)
	for name, text := range r.files {
		path := filepath.Join(staged, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			return err
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			return err
		}
	}
	return finish(staged)
}

// moveAll moves what is in one folder to another, or else takes back what it has moved.
func moveAll(from, to string) error {
	entries, err := os.ReadDir(from)
	if err != nil {
		return err
	}
	for i, entry := range entries {
		if err := os.Rename(filepath.Join(from, entry.Name()), filepath.Join(to, entry.Name())); err != nil {
			for _, moved := range entries[:i] {
				err = errors.Join(err, os.RemoveAll(filepath.Join(to, moved.Name())))
			}
			return err
		}
	}
	return nil
}
