package main

import (
	"os"
	"path/filepath"
	"testing"
)

func TestAPassphraseFileGivesWhatWouldBeTyped(t *testing.T) {
	const want = "café horse"
	for how, text := range map[string]string{
		"as it is":           want,
		"by echo on Windows": want + " \r\n",
		"with a mark":        "\ufeff" + want + "\nsecond line\n",
		"in Windows-1252":    "caf\xe9 horse\r\n",
	} {
		path := filepath.Join(t.TempDir(), "passphrase")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := readPassphrase(path); got != want {
			t.Errorf("%s: got %q, %v", how, got, err)
		}
	}
}
