package atomicfile

import (
	"errors"
	"os"
	"path/filepath"
)

// Create links a finished file into place, so that neither a crash nor a rival
// process can leave half of one or replace a whole one. Only its user can read it.
func Create(path string, data []byte) error {
	f, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*") // mode 0600
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.Write(data)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := os.Link(f.Name(), path); err != nil {
		return err
	}
	return SyncDir(filepath.Dir(path))
}
