//go:build external

package zonefile

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// compile returns BIND's reading of a zone file, a record a line. Its checks are
// off, since they would look names up.
func compile(t *testing.T, origin, path string) ([]string, error) {
	cmd := exec.CommandContext(t.Context(), "named-compilezone", "-q", "-i", "none", "-k", "ignore", "-n", "ignore", "-o", "-", origin, filepath.Base(path))
	cmd.Dir = filepath.Dir(path)
	out, err := cmd.Output()
	if errors.Is(err, exec.ErrNotFound) {
		t.Fatal(err)
	}
	var records []string
	for line := range strings.Lines(string(out)) {
		if !strings.HasPrefix(line, "; resign=") { // which may give the time of the run
			records = append(records, strings.Join(strings.Fields(line), " "))
		}
	}
	slices.Sort(records)
	return records, err
}

// wantAsBIND checks that BIND reads our export of a file as it reads the file.
func wantAsBIND(t *testing.T, origin, path string, want []string) {
	z, err := Read(path, Options{Origin: origin})
	must(t, err)
	got, err := compile(t, origin, writeFile(t, t.TempDir(), "export", export(t, z)))
	must(t, err)
	if len(want) == 0 {
		t.Fatal("BIND read no records")
	}
	if !slices.Equal(got, want) {
		t.Errorf("the export adds %q and lacks %q", missing(got, want), missing(want, got))
	}
	wantRoundTrip(t, z)
}

func missing(from, sorted []string) []string {
	return slices.DeleteFunc(slices.Clone(from), func(s string) bool {
		_, found := slices.BinarySearch(sorted, s)
		return found
	})
}

func TestSyntaxIsReadAsByBIND(t *testing.T) {
	for _, c := range syntax {
		t.Run(c.name, func(t *testing.T) {
			path := writeFile(t, t.TempDir(), "input", apex+c.text+"\nns.example. A 192.0.2.53\n")
			want, err := compile(t, "example.", path)
			must(t, err)
			wantAsBIND(t, "example.", path, want)
		})
	}
}

type corpusZone struct{ path, origin, notes string }

func corpusZones(t *testing.T) (all []corpusZone) {
	dir := os.Getenv("LOKO_CORPUS")
	if dir == "" {
		t.Skip("LOKO_CORPUS is not set")
	}
	index, err := os.ReadFile(filepath.Join(dir, "INDEX.tsv"))
	must(t, err)
	zones := regexp.MustCompile(`(?m)^(zones/\S+)\t.*\torigin=([^;]+);(.*)`).FindAllStringSubmatch(string(index), -1)
	if len(zones) == 0 {
		t.Fatal("the index lists no zones")
	}
	for _, m := range zones {
		all = append(all, corpusZone{filepath.Join(dir, m[1]), m[2], m[3]})
	}
	return all
}

func TestCorpusZonesAreReadAsByBIND(t *testing.T) {
	for _, z := range corpusZones(t) {
		path, origin, notes := z.path, z.origin, z.notes
		t.Run(filepath.Base(path), func(t *testing.T) {
			want, err := compile(t, origin, path)
			if err != nil && strings.Contains(notes, "REJECTS") {
				t.Skip("BIND does not read it")
			}
			must(t, err)
			wantAsBIND(t, origin, path, want)
		})
	}
}

// Beside the corpus are zones written after public bug reports, each with one record to get right.
func TestReportedRecordsAreReadAsByBIND(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(os.Getenv("LOKO_CORPUS"), "..", "inputs", "records", "*.zone"))
	if len(paths) == 0 {
		t.Skip("no inputs/records is beside LOKO_CORPUS")
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			want, err := compile(t, sampleZone, path)
			verdict := Check(path, Options{})
			if (err == nil) != (verdict.Faults == nil) {
				t.Fatalf("BIND has error %v, and the faults here are %q", err, verdict.Faults)
			}
			switch mended := len(verdict.Warnings) > 0; {
			case err != nil:
			case mended:
				wantProblems(t, verdict.Warnings, "BIND reads")
			default:
				wantAsBIND(t, sampleZone, path, want)
			}
		})
	}
}
