package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// SetAside renames a closed, damaged store, so that [Open] starts an empty one.
// It replaces any that was set aside before, and returns the new path.
func SetAside(dir string) (string, error) {
	held, err := os.OpenFile(filepath.Join(dir, lockName), os.O_RDWR, 0)
	if err != nil {
		return "", err
	}
	defer held.Close()
	if err := lock(held); err != nil {
		return "", fmt.Errorf("lock %s: %w", lockName, err)
	}
	path := filepath.Join(dir, fileName)
	aside := path + ".damaged"
	journal := filepath.Join(dir, journalName)
	if err := os.Rename(journal, journal+".damaged"); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	return aside, os.Rename(path, aside)
}
