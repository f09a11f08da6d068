//go:build linux && !race

package e2e

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/examples"
	"github.com/loko-dns/loko/keyspace"
)

// memoryCap is the most writable memory of a process in these tests. The race
// detector would need far more.
const memoryCap = 256 << 20

// capped returns a loko command under RLIMIT_DATA. Threads' stacks count toward
// that, so their number must not follow the machine's cores.
func capped(home *lab.Home, args ...string) *exec.Cmd {
	plain := home.Command(args...)
	cmd := exec.Command("sh", append([]string{"-c", fmt.Sprintf(`ulimit -s 1024 && ulimit -d %d && exec "$@"`, memoryCap>>10), "sh"}, plain.Args...)...)
	cmd.Env = append(plain.Environ(), "GOMAXPROCS=2")
	return cmd
}

func tryCapped(t *testing.T, home *lab.Home, stdin io.Reader, args ...string) lab.Outcome {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := capped(home, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, &stdout, &stderr
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	defer time.AfterFunc(lab.Patience, func() { _ = cmd.Process.Kill() }).Stop()
	_ = cmd.Wait() // The outcome is in ProcessState.
	return lab.Outcome{Status: cmd.ProcessState.ExitCode(), Stdout: stdout.String(), Stderr: stderr.String()}
}

// A cappedTree is a root that serves the example zone, and commands against it,
// each under the cap.
type cappedTree struct {
	*lab.Proxy
	t *testing.T
}

func newCappedTree(t *testing.T) cappedTree {
	p := lab.NewHome(t).NewProxy("root")
	p.Process = lab.Spawn(t, p.Name, capped(p.Home, "serve", "--data", p.Data, "--dns", p.DNS, "--api", p.API, "--overlay", p.Overlay,
		lab.WriteFile(t, "example.com.zone", examples.Zone)))
	p.AwaitReady()
	p.Home.Run("set", "alive.example.com", "A", "192.0.2.7")
	return cappedTree{p, t}
}

func (c cappedTree) accepts(stdin io.Reader, args ...string) string {
	c.t.Helper()
	o := tryCapped(c.t, c.Home, stdin, args...)
	if o.Status != 0 {
		c.t.Fatalf("%.80q: status %d: %.500s", args, o.Status, o.Stderr)
	}
	return o.Stdout
}

// refuses checks that a command fails for a reason, in few words, and leaves the
// tree as it was.
func (c cappedTree) refuses(status int, reason string, stdin io.Reader, args ...string) {
	c.t.Helper()
	before := c.versions()
	o := tryCapped(c.t, c.Home, stdin, args...)
	if o.Status != status || o.Stdout != "" || !strings.Contains(o.Stderr, reason) || len(o.Stderr) > 2<<10 {
		c.t.Errorf("%.80q: want status %d and %q, got %d, %.80q and %d bytes: %.500s", args, status, reason, o.Status, o.Stdout, len(o.Stderr), o.Stderr)
	}
	if after := c.versions(); after != before {
		c.t.Errorf("%.80q changed the tree from %s to %s", args, before, after)
	}
	c.stillAnswers()
}

// versions lists every keyspace's version, the directory's among them.
func (c cappedTree) versions() string {
	_, body := sendRaw(c.t, c.API, "GET /v1/heads HTTP/1.1\r\nHost: localhost\r\n\r\n", strings.NewReader(""))
	versions := map[string]uint64{}
	for r := strings.NewReader(body); r.Len() > 0; {
		head, err := keyspace.ReadHead(r)
		mustSucceed(c.t, err)
		versions[head.Keyspace.String()] = head.Version
	}
	if len(versions) < 2 {
		c.t.Fatalf("the proxy lists only %v", versions)
	}
	return fmt.Sprint(versions)
}

func (c cappedTree) stillAnswers() {
	c.t.Helper()
	if err := c.Answers("alive.example.com.", dns.TypeA, "192.0.2.7"); err != nil {
		c.t.Fatal(err)
	}
}

// An endless reader repeats its text for ever.
type endless struct {
	block []byte
	at    int
}

func repeat(text string) *endless {
	return &endless{block: bytes.Repeat([]byte(text), 1+64<<10/len(text))}
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.block[e.at:])
	e.at = (e.at + n) % len(e.block)
	return n, nil
}

// Without this, the other tests could pass under a cap that does nothing.
func TestLimitsCapBites(t *testing.T) {
	t.Parallel()
	// A file that starts as text, and is within its limit, is read whole.
	file := zoneWith(t, strings.Repeat("; a comment\n", 1000))
	home := lab.NewHome(t)
	mustSucceed(t, os.Truncate(file, 1<<20))
	wantFailure(t, tryCapped(t, home, nil, "plan", file), "not a text file")
	mustSucceed(t, os.Truncate(file, 4*memoryCap))
	// The runtime dies at whatever it asks for next: heap, or a thread's stack.
	if o := tryCapped(t, home, nil, "plan", file); o.Status != 2 || !strings.Contains(o.Stderr, "\ngoroutine ") {
		t.Errorf("want the runtime to run out of memory, got status %d: %.500s", o.Status, o.Stderr)
	}
}
