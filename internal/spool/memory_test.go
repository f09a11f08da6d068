package spool

import (
	"bytes"
	"io"
	"path/filepath"
	"testing"
)

func TestWithoutATemporaryFolder(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "missing")
	t.Setenv("TMPDIR", missing)
	t.Setenv("TMP", missing) // Windows
	data := bytes.Repeat([]byte("abc"), maxMemory)
	if _, err := new(Spool).Write(data); err == nil {
		t.Error("a spool grew in memory unasked")
	}
	s := Spool{MemoryWillDo: true}
	_, writeErr := s.Write(data)
	if got, err := io.ReadAll(s.Reader()); writeErr != nil || err != nil || !bytes.Equal(got, data) {
		t.Errorf("got %d of %d bytes: %v, %v", len(got), len(data), writeErr, err)
	}
}
