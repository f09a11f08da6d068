package store

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/loko-dns/loko/internal/atomicfile"
)

// SetAside renames a closed, damaged store, so that [Open] starts an empty one.
// It replaces any that was set aside before, and returns the new path.
func SetAside(dir string) (string, error) {
	s := newStore(dir)
	defer s.Close()
	if err := s.lockFolder(dir); err != nil {
		return "", err
	}
	path := filepath.Join(dir, fileName)
	aside := path + ".damaged"
	journal := filepath.Join(dir, journalName)
	if err := os.Rename(journal, journal+".damaged"); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	if err := os.Rename(path, aside); err != nil {
		return "", err
	}
	return aside, atomicfile.SyncDir(dir)
}
