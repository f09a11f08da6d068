// Package logfile writes a log to a file that can be rotated.
package logfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"
)

// A File appends to whichever file had its path when it was last opened. It is
// safe for concurrent use.
type File struct {
	path string
	mu   sync.Mutex
	out  *os.File // nil while there is no room to create it
	torn bool     // the file ends within a line
}

// Open opens a file for appending, and creates it if need be.
func Open(path string) (*File, error) {
	out, err := open(path, os.O_CREATE)
	if err != nil && !errors.Is(err, syscall.ENOSPC) && !errors.Is(err, syscall.EDQUOT) {
		return nil, err
	}
	return &File{path: path, out: out}, nil
}

// Check reports a path that [Open] could not use. It creates nothing.
func Check(path string) error {
	out, err := open(path, 0)
	if err == nil {
		return out.Close()
	}
	if _, folderErr := os.Stat(filepath.Dir(path)); errors.Is(err, fs.ErrNotExist) && folderErr == nil {
		return nil
	}
	return err
}

func open(path string, flag int) (*os.File, error) {
	out, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|flag, 0o600)
	if err != nil {
		return nil, fmt.Errorf("cannot write the log: %w", err)
	}
	return out, nil
}

// Write sends to standard error what the file does not take: the log must be able
// to say that the disk is full.
func (f *File) Write(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.out == nil {
		f.out, _ = open(f.path, os.O_CREATE) // writing to nil fails
	}
	line := p
	if f.torn {
		line = append([]byte{'\n'}, p...)
	}
	n, err := f.out.Write(line)
	if n > 0 {
		f.torn = line[n-1] != '\n' && err != nil
	}
	if err != nil {
		return os.Stderr.Write(p)
	}
	return len(p), nil
}

// Reopen goes over to the file that has the path now. If that cannot be opened,
// the log goes on in the old one.
func (f *File) Reopen() error {
	next, err := open(f.path, os.O_CREATE)
	if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	err = f.close()
	f.out, f.torn = next, false
	return err
}

// Close closes the file.
func (f *File) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.close()
}

func (f *File) close() error {
	if f.out == nil {
		return nil
	}
	return f.out.Close()
}
