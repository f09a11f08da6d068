package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

func TestWorkingKeyIsReadHoweverItWasSaved(t *testing.T) {
	t.Parallel()
	owner, _ := foundExample(t)
	issued := filepath.Join(t.TempDir(), "team.key")
	owner.Run("key", "rotate", "example.com", "--out", issued)
	text, err := os.ReadFile(issued)
	if err != nil {
		t.Fatal(err)
	}
	team := lab.NewHome(t)
	want := team.Run("key", "import", issued)
	for _, saved := range []encoding.Encoding{unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)} {
		encoded, err := saved.NewEncoder().String(string(text))
		if err != nil {
			t.Fatal(err)
		}
		if got := team.Run("key", "import", lab.WriteFile(t, "team.key", encoded)); got != want {
			t.Errorf("%v: got %q, want %q", saved, got, want)
		}
	}
	garbled := strings.Replace(string(text), "example.com.", " example.com. ", 1)
	wantFailure(t, team.Try("key", "import", lab.WriteFile(t, "team.key", garbled)), "no keyspace's name")
}
