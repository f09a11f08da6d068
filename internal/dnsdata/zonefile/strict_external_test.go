//go:build external

package zonefile

import (
	"errors"
	"os/exec"
	"path/filepath"
	"testing"
)

// wantVerdictOfBIND runs named-checkzone with its default checks, less those that look names up.
func wantVerdictOfBIND(t *testing.T, origin, path string) {
	cmd := exec.CommandContext(t.Context(), "named-checkzone", "-i", "local", origin, filepath.Base(path))
	cmd.Dir = filepath.Dir(path)
	out, err := cmd.CombinedOutput()
	if errors.Is(err, exec.ErrNotFound) {
		t.Fatal(err)
	}
	if faults := Check(path, Options{Origin: origin}).Faults; (len(faults) > 0) != (err != nil) {
		t.Errorf("the faults are %q, but named-checkzone says:\n%s", faults, out)
	}
}

func TestStructuresAreJudgedAsByBIND(t *testing.T) {
	for _, c := range structures {
		t.Run(c.name, func(t *testing.T) { wantVerdictOfBIND(t, "example.", writeFile(t, t.TempDir(), "input", c.text)) })
	}
	for _, c := range syntax {
		t.Run(c.name, func(t *testing.T) {
			wantVerdictOfBIND(t, "example.", writeFile(t, t.TempDir(), "input", apex+c.text+"\n"))
		})
	}
}

func TestCorpusZonesAreJudgedAsByBIND(t *testing.T) {
	for _, z := range corpusZones(t) {
		t.Run(filepath.Base(z.path), func(t *testing.T) { wantVerdictOfBIND(t, z.origin, z.path) })
	}
}
