package main

import (
	"context"
	"errors"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/examples"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"loko": main})
}

// TestScripts runs the transcripts in testdata. Each starts with an empty
// LOKO_HOME, example.com.zone, and in $PORTS the flags that pick free ports.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("LOKO_HOME", filepath.Join(env.WorkDir, "home"))
			env.Setenv("PORTS", "--config="+filepath.Join(env.WorkDir, "ports.toml"))
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			const ports = "dns = '127.0.0.1:0'\napi = '127.0.0.1:0'\noverlay = '127.0.0.1:0'\nlease = '500ms'\n"
			return errors.Join(
				os.WriteFile(filepath.Join(env.WorkDir, "ports.toml"), []byte(ports), 0o600),
				os.WriteFile(filepath.Join(env.WorkDir, "example.com.zone"), []byte(examples.Zone), 0o600))
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "ready": ready, "capture": capture, "repeat": repeat},
	})
}

// exits STATUS COMMAND... runs a command that must end with that status.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	status, err := 0, ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status, err = exit.ExitCode(), nil
	}
	ts.Check(err)
	if strconv.Itoa(status) != args[0] {
		ts.Fatalf("exit status %d, not %s", status, args[0])
	}
}

// repeat FILE TEXT COUNT writes a file that is too long for a transcript.
func repeat(ts *testscript.TestScript, _ bool, args []string) {
	count, err := strconv.Atoi(args[2])
	ts.Check(err)
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(strings.Repeat(args[1], count)), 0o600))
}

// capture NAME puts the last command's output in a variable.
func capture(ts *testscript.TestScript, _ bool, args []string) {
	ts.Setenv(args[0], strings.TrimSpace(ts.ReadFile("stdout")))
}

// ready waits for the proxy of $LOKO_HOME to pass /readyz, and puts its URL in $API.
func ready(ts *testscript.TestScript, _ bool, _ []string) {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		url, err := home.Home(ts.Getenv("LOKO_HOME")).Server(context.Background())
		if err != nil {
			continue
		}
		response, err := http.Get(url + "/readyz")
		ts.Check(err)
		response.Body.Close()
		if response.StatusCode == http.StatusOK {
			ts.Setenv("API", url)
			return
		}
	}
	ts.Fatalf("the proxy did not become ready")
}
