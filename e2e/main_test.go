// Package e2e tests LOKO's promises on real `loko serve` processes.
package e2e

import (
	"strings"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/examples"
)

func TestMain(m *testing.M) { lab.Main(m) }

// foundExample starts the root of a tree that serves examples/example.com.zone.
func foundExample(t *testing.T, args ...string) (*lab.Home, *lab.Proxy) {
	t.Helper()
	home := lab.NewHome(t)
	return home, home.Found("root", append(args, lab.WriteFile(t, "example.com.zone", examples.Zone))...)
}

// wantFailure checks that a command failed, for the right reason, with no result.
func wantFailure(t *testing.T, o lab.Outcome, reason string) {
	t.Helper()
	if o.Status != 1 || o.Stdout != "" || !strings.Contains(o.Stderr, reason) {
		t.Errorf("want status 1 and %q, got %+v", reason, o)
	}
}
