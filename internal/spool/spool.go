// Package spool puts a stream aside, so that it can be read again.
package spool

import (
	"bytes"
	"fmt"
	"io"
	"os"
)

// maxMemory is how much a spool holds before it needs a temporary file.
const maxMemory = 1 << 20

// A Spool keeps what is written to it. The zero value is empty.
type Spool struct {
	memory []byte
	file   *os.File
	size   int64
	// MemoryWillDo lets the spool grow in memory where no file can be made.
	MemoryWillDo bool
	// Err is the failure of a write, for callers whose own error may hide it.
	Err error
}

func (s *Spool) Write(p []byte) (int, error) {
	if err := s.add(p); err != nil {
		s.Err = fmt.Errorf("cannot write a temporary file: make room, or set TMPDIR: %w", err)
		return 0, s.Err
	}
	s.size += int64(len(p))
	return len(p), nil
}

func (s *Spool) add(p []byte) (err error) {
	if s.file == nil {
		s.memory = append(s.memory, p...)
		if len(s.memory) <= maxMemory {
			return nil
		}
		if s.file, err = os.CreateTemp("", "loko-"); err != nil && s.MemoryWillDo {
			return nil
		} else if err != nil {
			return err
		}
		_ = os.Remove(s.file.Name()) // so that a crash leaves nothing, where the system allows
		p, s.memory = s.memory, nil
	}
	_, err = s.file.Write(p)
	return err
}

// Reader returns all that was written.
func (s *Spool) Reader() *io.SectionReader {
	if s.file == nil {
		return io.NewSectionReader(bytes.NewReader(s.memory), 0, s.size)
	}
	return io.NewSectionReader(s.file, 0, s.size)
}

// Discard frees the spool's file.
func (s *Spool) Discard() {
	if s.file != nil {
		_ = s.file.Close()
		_ = os.Remove(s.file.Name())
	}
}
