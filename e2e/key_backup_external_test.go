//go:build external && linux

package e2e

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

const backupPassphrase = "correct horse battery staple"

// onTerminal runs a shell command on a terminal, and types the passphrase at each prompt.
func onTerminal(t *testing.T, command string, prompts ...string) {
	t.Helper()
	cmd := exec.Command("script", "--quiet", "--return", "--command", "tty; "+command, os.DevNull)
	keyboard, err := cmd.StdinPipe()
	must(t, err)
	p := lab.Spawn(t, "terminal", cmd)
	for _, prompt := range prompts {
		p.Await(prompt)
		lab.Eventually(t, func() error {
			settings, _ := exec.Command("stty", "-a", "-F", strings.Fields(p.Log())[0]).Output()
			return contains(string(settings), " -echo ")
		})
		_, err := io.WriteString(keyboard, backupPassphrase+"\n")
		must(t, err)
	}
	if status := p.Wait(); status != 0 || strings.Contains(p.Log(), backupPassphrase) {
		t.Fatalf("%s ended with %d, and showed:\n%s", command, status, p.Log())
	}
}

func TestANewLaptopRunsTheTree(t *testing.T) {
	t.Parallel()
	old, root := foundExample(t)
	wantText(t, root.Log(), "loko key backup")
	dir := t.TempDir()
	backup := filepath.Join(dir, "keys.age")
	words := old.Command("key", "backup", backup, "--home", old.Dir).Args
	onTerminal(t, strings.Join(words, " "), "New passphrase", "again")

	laptop := lab.NewHome(t)
	wrong := lab.WriteFile(t, "wrong", "hunter2\n")
	wantFailure(t, laptop.Try("key", "restore", backup, "--passphrase-file", wrong), "passphrase does not open")
	wantText(t, laptop.Try("key", "restore", backup).Stderr, "set LOKO_PASSPHRASE")
	laptop.Run("key", "restore", backup, "--passphrase-file", lab.WriteFile(t, "right", backupPassphrase+"\r\n"))
	if got, want := laptop.Run("trust"), old.Run("trust"); got != want {
		t.Errorf("the laptop trusts %q, want %q", got, want)
	}
	laptop.Run("set", "new.example.com", "TXT", "laptop", "--server", root.URL())
	must(t, laptop.Join(root, "edge").Answers("new.example.com.", dns.TypeTXT, `"laptop"`))

	stranger := lab.NewHome(t)
	wantText(t, stranger.Try("key", "create").Stderr, "loko key backup")
	restore := stranger.Command("key", "restore", backup)
	restore.Env = append(restore.Env, "LOKO_PASSPHRASE="+backupPassphrase)
	refusal, _ := restore.CombinedOutput()
	wantText(t, string(refusal), "another seed")

	onTerminal(t, "age --decrypt "+backup+" | tar -x -C "+dir, "passphrase")
	seed := filepath.Join("keys", "master.key")
	if string(readFile(t, filepath.Join(dir, seed))) != string(readFile(t, filepath.Join(old.Dir, seed))) {
		t.Error("age and tar give another seed")
	}
}
