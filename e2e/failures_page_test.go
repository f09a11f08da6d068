package e2e

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// TestEveryFailureInTheManualNamesItsTests holds the table of failures to the comments
// that end its rows.
func TestEveryFailureInTheManualNamesItsTests(t *testing.T) {
	page, err := os.ReadFile("../docs/reference/operations.md")
	if err != nil {
		t.Fatal(err)
	}
	rows := regexp.MustCompile(`(?m)^## Failures\s+\|.*\n\|.*\n((?:\|.*\n)+)`).FindSubmatch(page)
	if rows == nil {
		t.Fatal("the page has no table of failures")
	}
	tests := testNames(t)
	for row := range strings.Lines(string(rows[1])) {
		named := regexp.MustCompile(`<!-- (Test\w+(?: Test\w+)*) -->`).FindStringSubmatch(row)
		if named == nil {
			t.Errorf("no test is named for %.60s", row)
			continue
		}
		for name := range strings.FieldsSeq(named[1]) {
			if !tests[name] {
				t.Errorf("there is no %s, for %.60s", name, row)
			}
		}
	}
}

func testNames(t *testing.T) map[string]bool {
	names := map[string]bool{}
	declaration := regexp.MustCompile(`(?m)^func (Test\w+)\(`)
	err := filepath.WalkDir("..", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, "_test.go") {
			return err
		}
		source, err := os.ReadFile(path)
		for _, match := range declaration.FindAllSubmatch(source, -1) {
			names[string(match[1])] = true
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return names
}
