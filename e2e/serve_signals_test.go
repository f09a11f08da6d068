//go:build unix

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

func TestHangupEndsNeitherServeNorSigner(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t)
	signer := lab.Spawn(t, "signer", home.Command("signer"))
	signer.Await("the signer is running")
	for name, p := range map[string]*lab.Process{"serve": root.Process, "signer": signer} {
		t.Run(name, func(t *testing.T) {
			p.Signal(syscall.SIGHUP)
			lab.Eventually(t, func() error {
				if !p.Running() {
					t.Fatal("SIGHUP ended it")
				}
				return contains(p.Log(), "got SIGHUP")
			})
		})
	}
	must(t, root.Answers("www.example.com.", dns.TypeA, "192.0.2.10"))
	signer.Stop()
	root.Stop()
}

func contains(text, part string) error {
	if !strings.Contains(text, part) {
		return fmt.Errorf("no %q in %q", part, text)
	}
	return nil
}

func awaitInFile(t *testing.T, path, part string) {
	t.Helper()
	lab.Eventually(t, func() error {
		text, _ := os.ReadFile(path) // it may not be there yet
		return contains(string(text), part)
	})
}

func TestHangupReopensFiles(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	dir := t.TempDir()
	log, signerLog, tap := filepath.Join(dir, "log"), filepath.Join(dir, "signer"), filepath.Join(dir, "tap")
	root := home.NewProxy("root", "--log-file", log, "--dnstap", tap)
	root.Launch()
	awaitInFile(t, log, "msg=ready")
	signer := lab.Spawn(t, "signer", home.Command("signer", "--log-file", signerLog))
	awaitInFile(t, signerLog, "the signer is running")

	for _, path := range []string{log, signerLog, tap} {
		must(t, os.Rename(path, path+".1"))
	}
	root.Signal(syscall.SIGHUP)
	signer.Signal(syscall.SIGHUP)
	awaitInFile(t, log, "got SIGHUP")
	awaitInFile(t, signerLog, "got SIGHUP")
	awaitInFile(t, tap, "dnstap")

	// A log that cannot be reopened goes on where it was.
	must(t, os.Rename(log, log+".2"))
	must(t, os.Mkdir(log, 0o700))
	root.Signal(syscall.SIGHUP)
	awaitInFile(t, log+".2", "the log stays in its old file")
	root.Stop()
	if root.Log() != "" {
		t.Errorf("standard error has %q", root.Log())
	}
}

func TestServeOutlivesTheReaderOfItsLog(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	reader, writer, err := os.Pipe()
	must(t, err)
	must(t, reader.Close())
	defer writer.Close()
	cmd := home.Command(append([]string{"serve"}, anyPorts...)...)
	cmd.Stderr = writer
	must(t, cmd.Start())
	defer cmd.Process.Kill() //nolint:errcheck // it has ended, unless the test failed
	awaitServing(t, home)
	must(t, cmd.Process.Signal(syscall.SIGTERM))
	must(t, cmd.Wait())
}

var anyPorts = []string{"--dns=127.0.0.1:0", "--api=127.0.0.1:0", "--overlay=127.0.0.1:0"}

func awaitServing(t *testing.T, home *lab.Home) {
	t.Helper()
	lab.Eventually(t, func() error { return contains(home.Try("status").Stdout, "root") })
}

// A serviceUnit is the settings of the packaged unit, each split into words.
type serviceUnit map[string][]string

func readServiceUnit(t *testing.T) serviceUnit {
	unit := serviceUnit{}
	for line := range strings.Lines(string(readFile(t, "../packaging/deb/loko.service"))) {
		if key, value, ok := strings.Cut(line, "="); ok {
			unit[key] = append(unit[key], strings.Fields(value)...)
		}
	}
	return unit
}

// command is `loko serve` in the unit's environment, but for its home.
func (u serviceUnit) command(home *lab.Home, args ...string) *exec.Cmd {
	cmd := home.Command(slices.Concat([]string{"serve"}, anyPorts, args)...)
	cmd.Env = slices.Concat(u["Environment"], cmd.Env) // the last of a name counts
	return cmd
}

// restarts follows Restart= and RestartPreventExitStatus= of systemd.service(5).
func (u serviceUnit) restarts(ended *os.ProcessState) bool {
	if slices.Contains(u["RestartPreventExitStatus"], strconv.Itoa(ended.ExitCode())) {
		return false
	}
	return slices.Contains(u["Restart"], "always") || slices.Contains(u["Restart"], "on-failure") && !ended.Success()
}

func TestUnitRestartsAfterACrash(t *testing.T) {
	t.Parallel()
	unit := readServiceUnit(t)
	// Go ends on these, but for the last, just as it does on a panic or a fatal error.
	for _, signal := range []syscall.Signal{syscall.SIGABRT, syscall.SIGSEGV, syscall.SIGKILL} {
		home := lab.NewHome(t)
		cmd := unit.command(home)
		must(t, cmd.Start())
		t.Cleanup(func() { _ = cmd.Process.Kill() })
		awaitServing(t, home)
		must(t, cmd.Process.Signal(signal))
		if err := cmd.Wait(); err == nil || !unit.restarts(cmd.ProcessState) {
			t.Errorf("after %v it ends with %v, and stays down", signal, cmd.ProcessState)
		}
	}
}

func TestUnitDoesNotLoopOnAMistake(t *testing.T) {
	t.Parallel()
	unit := readServiceUnit(t)
	home, root := foundExample(t)
	used := home.Invite(root)
	wiped := lab.NewHome(t).NewProxy("wiped", "--join", used)
	wiped.Start()
	killAndWipe(t, wiped)

	for _, c := range []struct {
		args     []string
		released int
		restarts bool
	}{
		{[]string{"--leas=1s"}, 2, false},
		{[]string{"--config", lab.WriteFile(t, "loko.toml", "lease = 1s")}, 2, false},
		{[]string{"--config", filepath.Join(t.TempDir(), "absent.toml")}, 1, false},
		{[]string{lab.WriteFile(t, "example.com.zone", "@ SOA")}, 1, false},
		{[]string{"--join", used}, 1, false},
		{nil, 1, false},                                               // a second tree
		{[]string{"--home", t.TempDir(), "--api", root.API}, 1, true}, // a port may come free
	} {
		cmd := unit.command(wiped.Home, c.args...)
		lab.Spawn(t, "serve", cmd).Wait()
		if unit.restarts(cmd.ProcessState) != c.restarts {
			t.Errorf("%q ends with %v: want a restart to be %v", c.args, cmd.ProcessState, c.restarts)
		}
		if o := wiped.Home.Try(cmd.Args[1:]...); o.Status != c.released {
			t.Errorf("%q outside the unit: want status %d, got %+v", c.args, c.released, o)
		}
	}
}
