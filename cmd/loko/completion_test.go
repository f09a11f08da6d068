//go:build external

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// TestShellsComplete types at real shells, in a terminal of tmux.
func TestShellsComplete(t *testing.T) {
	for shell, start := range map[string]struct{ command, load string }{
		"bash": {"bash --norc", `eval "$(loko completion bash)"`},
		"zsh":  {"zsh -f", "autoload compinit; compinit -uD; source <(loko completion zsh)"},
		"fish": {"fish --no-config", "set fish_autosuggestion_enabled 0; loko completion fish | source"},
	} {
		t.Run(shell, func(t *testing.T) {
			t.Parallel()
			term := openTerminal(t, start.command)
			if err := os.WriteFile(filepath.Join(term.dir, "example.zone"), nil, 0o600); err != nil {
				t.Fatal(err)
			}
			term.tmux("send-keys", start.load+"; printf 'load%s\\n' ed", "Enter")
			term.await("loaded")
			for _, c := range []struct{ typed, want string }{
				{"loko rollb", "loko rollback"},
				{"loko kv cre", "loko kv create"},
				{"loko get www A --lev", "loko get www A --level"},
				{"loko --server http://[::1]:1 kv cre", ":1 kv create"},
				{"loko --home='a b' kv cre", "b' kv create"},
				{"loko apply exa", "loko apply example.zone"},
				{"loko serve --config exa", "--config example.zone"},
				{"loko serve --config=exa", "--config=example.zone"},
				{"loko --home exa", "--home example.zone"},
				{"loko key create -- exa", "-- example.zone"},
				{"loko --home \"$(touch ran)\" kv cre", ")\" kv create"},
			} {
				term.tmux("send-keys", "C-u", c.typed, "Tab")
				term.await(c.want)
			}
			term.tmux("send-keys", "C-u", "loko vers", "Tab")
			term.await("loko version")
			for _, name := range []string{"home", "ran"} {
				if _, err := os.Stat(filepath.Join(term.dir, name)); err == nil {
					t.Errorf("completing ran a command, which made %q", name)
				}
			}
		})
	}
}

type terminal struct {
	t           *testing.T
	dir, socket string
}

func openTerminal(t *testing.T, command string) terminal {
	if _, err := exec.LookPath(strings.Fields(command)[0]); err != nil {
		t.Fatal(err)
	}
	term := terminal{t, t.TempDir(), filepath.Join(t.TempDir(), "tmux")}
	term.tmux("new-session", "-d", "-x", "200", "-c", term.dir, command)
	t.Cleanup(func() { term.tmux("kill-server") })
	return term
}

func (term terminal) tmux(args ...string) string {
	term.t.Helper()
	cmd := exec.Command("tmux", append([]string{"-f", os.DevNull, "-S", term.socket}, args...)...)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + term.dir, "LOKO_HOME=home", "HISTFILE=", "LANG=C.UTF-8"}
	output, err := cmd.CombinedOutput()
	if err != nil {
		term.t.Fatalf("tmux %s: %v: %s", args[0], err, output)
	}
	return string(output)
}

func (term terminal) await(text string) {
	term.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		screen := term.tmux("capture-pane", "-p")
		if strings.Contains(screen, text) {
			return
		}
		if time.Now().After(deadline) {
			term.t.Fatalf("%q is not on the screen:\n%s", text, strings.TrimSpace(screen))
		}
	}
}
