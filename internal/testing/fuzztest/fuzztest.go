// Package fuzztest is what the fuzz targets share. docs/internals/testing.md lists them.
package fuzztest

import (
	"os"
	"path/filepath"
	"runtime/metrics"
	"testing"
)

// Bounded fails if parse allocates out of proportion to its input, as one that
// believes a length does.
func Bounded(t *testing.T, input []byte, parse func()) {
	t.Helper()
	const slack, perByte = 4 << 20, 256
	before := allocated()
	parse()
	if used := allocated() - before; used > slack+perByte*uint64(len(input)) {
		t.Fatalf("%d bytes were allocated for an input of %d", used, len(input))
	}
}

func allocated() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

// A File is the path of a file that each run of a target overwrites.
type File string

// NewFile returns a path in a folder of its own.
func NewFile(f *testing.F, name string) File { return File(filepath.Join(f.TempDir(), name)) }

// Holding replaces the file's content, and returns its path.
func (f File) Holding(t testing.TB, content []byte) string {
	t.Helper()
	_ = os.Remove(string(f)) // ext4 flushes a file that is truncated and written again
	if err := os.WriteFile(string(f), content, 0o600); err != nil {
		t.Fatal(err)
	}
	return string(f)
}

// Must is for the steps of a target that no input should make fail.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
