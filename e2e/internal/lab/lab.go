// Package lab runs real loko processes for tests: it builds the binary once,
// and starts, kills, stops and restarts proxies on ports that stay the same.
//
// A test package calls [Main] from its TestMain. Whatever a test starts ends
// with that test, and a failed test prints the logs of its proxies.
package lab

import (
	"bytes"
	"cmp"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"
)

// Patience bounds every wait. It is long because only a failing test uses it up.
const Patience = time.Minute

const pollInterval = 5 * time.Millisecond

var binary string

// Main builds loko, runs the tests and exits.
func Main(m *testing.M) {
	// These tests mostly wait, so more can run than there are cores. The
	// command line, which is parsed later, overrides this.
	if err := flag.Set("test.parallel", "4"); err != nil {
		panic(err)
	}
	dir, err := os.MkdirTemp("", "loko-lab-")
	if err == nil {
		err = build(dir)
	}
	status := 1
	if err == nil {
		status = m.Run()
	} else {
		fmt.Fprintln(os.Stderr, err)
	}
	os.RemoveAll(dir)
	os.Exit(status)
}

// build makes the binary under test, unless LOKO_BINARY names one: that is how
// a test is shown to fail on an earlier release.
func build(dir string) error {
	if binary = os.Getenv("LOKO_BINARY"); binary != "" {
		return nil
	}
	binary = filepath.Join(dir, "loko")
	if runtime.GOOS == "windows" {
		binary += ".exe"
	}
	args := []string{"build", "-buildvcs=false", "-ldflags=-w", "-o", binary}
	if raceDetector() {
		args = append(args, "-race")
	}
	output, err := exec.Command("go", append(args, "github.com/loko-dns/loko/cmd/loko")...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("build loko: %w\n%s", err, output)
	}
	return nil
}

// raceDetector reports whether the tests were built with it.
func raceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// A Home is one user's LOKO_HOME, in which commands run.
type Home struct {
	Dir string
	// Binary, if set, runs in place of the loko that [Main] built.
	Binary string
	// Env holds further variables for its commands.
	Env []string
	t   testing.TB
}

// NewHome returns an empty home.
func NewHome(t testing.TB) *Home {
	return &Home{Dir: filepath.Join(t.TempDir(), "home"), t: t}
}

// Command returns a loko command that has not been started.
func (h *Home) Command(args ...string) *exec.Cmd {
	cmd := exec.Command(cmp.Or(h.Binary, binary), args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "LOKO_") })
	// A binary built with the race detector would linger for a second on exit.
	cmd.Env = append(cmd.Env, "LOKO_HOME="+h.Dir, "GORACE=atexit_sleep_ms=0 halt_on_error=1")
	cmd.Env = append(cmd.Env, h.Env...)
	return cmd
}

// An Outcome is what a command left behind.
type Outcome struct {
	Status         int // -1 if it did not run, or was killed
	Stdout, Stderr string
}

// Try runs a command to its end, or for as long as Patience allows. Any
// goroutine may call it.
func (h *Home) Try(args ...string) Outcome {
	var stdout, stderr bytes.Buffer
	cmd := h.Command(args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Start(); err != nil {
		return Outcome{Status: -1, Stderr: err.Error()}
	}
	defer time.AfterFunc(Patience, func() { _ = cmd.Process.Kill() }).Stop()
	if err := cmd.Wait(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		return Outcome{Status: -1, Stderr: err.Error()}
	}
	return Outcome{cmd.ProcessState.ExitCode(), stdout.String(), stderr.String()}
}

// Run runs a command that must succeed, and returns its standard output.
func (h *Home) Run(args ...string) string {
	h.t.Helper()
	o := h.Try(args...)
	if o.Status != 0 {
		h.t.Fatalf("loko %s: exit status %d\n%s", strings.Join(args, " "), o.Status, o.Stderr)
	}
	return o.Stdout
}

// WriteFile writes a file in a folder of its own and returns its path.
func WriteFile(t testing.TB, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// Eventually waits until check returns nil, and fails with its last error if
// Patience runs out first.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", Patience, err)
		}
		time.Sleep(pollInterval)
	}
}
