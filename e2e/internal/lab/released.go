package lab

import (
	"os"
	"testing"
)

// Released returns the binary of the last release, for [Home.Binary]. It skips
// the test unless LOKO_RELEASED names one, as it does under .ci/run.
func Released(t testing.TB) string {
	t.Helper()
	path := os.Getenv("LOKO_RELEASED")
	if path == "" {
		t.Skip("set LOKO_RELEASED to the binary of the last release")
	}
	return path
}
