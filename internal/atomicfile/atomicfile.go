// Package atomicfile replaces files so that a crash leaves either the old
// contents or the new.
package atomicfile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

// Write replaces the file at path, with mode 0600, and syncs it.
func Write(path string, data []byte) error { return Stream(path, fillWith(data)) }

// Stream is [Write] for whatever fill writes. If that fails, the file stays as it was.
func Stream(path string, fill func(io.Writer) error) error {
	return install(path, "."+filepath.Base(path)+".new-*", fill, os.Rename)
}

// Create links a finished file into place, so that neither a crash nor a rival
// process can leave half of one or replace a whole one. Only its user can read it.
func Create(path string, data []byte) error {
	return install(path, filepath.Base(path)+".*", fillWith(data), os.Link)
}

func fillWith(data []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}
}

// install fills and syncs a temporary file beside path, and then has place give it that name.
func install(path, pattern string, fill func(io.Writer) error, place func(from, to string) error) error {
	dir := filepath.Dir(path)
	draft, err := os.CreateTemp(dir, pattern) // mode 0600
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	if err := errors.Join(fill(draft), draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := place(draft.Name(), path); err != nil {
		return err
	}
	return SyncDir(dir)
}

// MkdirAll makes a folder and any above it that are missing, with mode 0700.
// It syncs their names, without which a power cut could take all that they hold.
func MkdirAll(dir string) error {
	existing := filepath.Clean(dir)
	var parents []string
	for existing != filepath.Dir(existing) {
		if _, err := os.Lstat(existing); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		existing = filepath.Dir(existing)
		parents = append(parents, existing)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	for _, parent := range parents {
		// A parent need not be ours to read.
		if err := SyncDir(parent); err != nil && !errors.Is(err, fs.ErrPermission) {
			return err
		}
	}
	return nil
}

// SyncDir makes a folder's list of names durable. Windows and some file systems
// have no such call, and no need of it.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer d.Close()
	if err := d.Sync(); !errors.Is(err, syscall.EINVAL) {
		return err
	}
	return nil
}
