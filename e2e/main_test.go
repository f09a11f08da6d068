// Package e2e tests LOKO's promises on real `loko serve` processes.
package e2e

import (
	"fmt"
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

// writeZones writes n small zone files, each with its number in a TXT record.
func writeZones(t *testing.T, n int) (origins, files []string) {
	const text = "$TTL 60\n@ SOA ns.example. admin 1 7200 3600 1209600 60\n@ NS ns.example.\n@ TXT %d\n"
	for i := range n {
		origins = append(origins, fmt.Sprintf("z%d.example.", i))
		files = append(files, lab.WriteFile(t, origins[i]+"zone", fmt.Sprintf(text, i)))
	}
	return origins, files
}

// wantFailure checks that a command failed, for the right reason, with no result.
func wantFailure(t *testing.T, o lab.Outcome, reason string) {
	t.Helper()
	if o.Status != 1 || o.Stdout != "" || !strings.Contains(o.Stderr, reason) {
		t.Errorf("want status 1 and %q, got %+v", reason, o)
	}
}
