//go:build unix

package e2e

import (
	"bytes"
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/internal/testing/doctest"
)

var (
	pageAddress = regexp.MustCompile(`\d+\.\d+\.\d+\.\d+:\d+`)
	digServer   = regexp.MustCompile(`dig @(\S+)(?: -p (\d+))?`)
	// updateServer is the line that tells nsupdate where to send.
	updateServer = regexp.MustCompile(`'server (\S+) (\d+)`)
	// endpoint finds whatever a command would bind or dial, and each URL of a list.
	endpoint    = regexp.MustCompile(`(?:://| @|--(?:notify|server|target|advertise|dns|dns-\w+|api|overlay|\S*listen)[ =]|follow '\S+ |'server )(?:http://)?([^\s,]+)`)
	freeAddress = regexp.MustCompile(`^127\.0\.0\.1(:\d{5}|$)`)
	dataFlag    = regexp.MustCompile(`--data (\S+)`)
	allowFlag   = regexp.MustCompile(`--api-allow \S+`)
	placeholder = regexp.MustCompile(`\b(TOKEN|TREE|READER|CREDENTIAL|ID|DIR)\b`)

	defaultListeners = map[string]string{"--dns": "127.0.0.1:5300", "--api": "127.0.0.1:8053", "--overlay": "127.0.0.1:7053"}
	// printers are the commands whose output a page then refers to by a placeholder.
	printers = map[string]string{
		"loko invite": "TOKEN", "loko trust show": "TREE", "loko reader key": "READER", "loko grant": "CREDENTIAL", "loko key id": "ID",
	}
)

// A pageReader types a page's commands, in one folder. Each machine that the
// page names is a home there, and each address a free port on loopback.
type pageReader struct {
	t       *testing.T
	dir     string
	machine string
	// outside allows programs other than loko.
	outside bool

	addresses map[string]string       // by the page's address
	values    map[string]string       // by placeholder
	exports   map[string]string       // by machine
	proxies   map[string]*lab.Process // by data folder
}

func newPageReader(t *testing.T, machine string) *pageReader {
	r := &pageReader{
		t: t, dir: t.TempDir(), machine: machine,
		addresses: map[string]string{}, values: map[string]string{}, exports: map[string]string{}, proxies: map[string]*lab.Process{},
	}
	if err := os.CopyFS(filepath.Join(r.dir, "examples"), os.DirFS("../examples")); err != nil {
		t.Fatal(err)
	}
	return r
}

// saveZone writes a zone file, whose first line is a comment with its name.
func (r *pageReader) saveZone(text string) {
	name, _, _ := strings.Cut(strings.TrimPrefix(text, "; "), "\n")
	if err := os.WriteFile(filepath.Join(r.dir, name), []byte(text+"\n"), 0o600); err != nil {
		r.t.Fatal(err)
	}
}

func (r *pageReader) script(text string) {
	for _, line := range doctest.Lines(text) {
		r.enter(line)
	}
}

func (r *pageReader) enter(line doctest.Line) {
	remark, _, _ := strings.Cut(line.Comment, ",")
	if line.Command == "" {
		if machine, ok := strings.CutPrefix(remark, "on "); ok {
			r.machine = machine
		}
		return
	}
	command := r.localize(strings.TrimPrefix(line.Command, "go run ./cmd/"))
	switch {
	case strings.HasPrefix(command, "export "):
		r.exports[r.machine] += command + "\n"
	case strings.HasPrefix(command, "loko serve") && !strings.Contains(command, "--dry-run"):
		r.serve(command)
	case strings.HasPrefix(command, "loko signer"):
		lab.Spawn(r.t, command, r.shell("exec "+command)).Await("the signer is running")
	case r.outside || !strings.HasPrefix(command, "dig "):
		output := r.run(command)
		if want, ok := strings.CutPrefix(remark, "prints "); ok && !placeholder.MatchString(want) && !strings.Contains(output, want) {
			r.t.Fatalf("%s: want %q, got %q", line.Command, want, output)
		}
	}
}

// localize fills in placeholders and moves every address to a free port.
func (r *pageReader) localize(command string) string {
	if strings.HasPrefix(command, "loko serve") {
		for flag, address := range defaultListeners {
			if !strings.Contains(command, flag+" ") {
				command += " " + flag + " " + address
			}
		}
	}
	command = allowFlag.ReplaceAllString(command, "--api-allow 127.0.0.1")
	command = pageAddress.ReplaceAllStringFunc(command, r.address)
	if server := digServer.FindStringSubmatch(command); server != nil {
		free := r.address(server[1] + ":" + cmp.Or(server[2], "53"))
		command = strings.Replace(command, server[0], "dig @"+strings.Replace(free, ":", " -p ", 1), 1)
	}
	if server := updateServer.FindStringSubmatch(command); server != nil {
		free := r.address(server[1] + ":" + server[2])
		command = strings.Replace(command, server[0], "'server "+strings.Replace(free, ":", " ", 1), 1)
	}
	for _, found := range endpoint.FindAllStringSubmatch(command, -1) {
		if !freeAddress.MatchString(found[1]) {
			r.t.Fatalf("%s: write %s as an IPv4 address with a port, so that it can be moved to loopback", command, found[1])
		}
	}
	return placeholder.ReplaceAllStringFunc(command, func(name string) string { return cmp.Or(r.values[name], name) })
}

func (r *pageReader) address(written string) string {
	if strings.HasPrefix(written, "127.") { // Each machine has its own.
		written += " on " + r.machine
	}
	if r.addresses[written] == "" {
		r.addresses[written] = lab.FreeAddr(r.t)
	}
	return r.addresses[written]
}

// serve starts a proxy, in place of any that runs from the same data folder.
func (r *pageReader) serve(command string) {
	folder := filepath.Join(r.machine, "data")
	if given := dataFlag.FindStringSubmatch(command); given != nil {
		folder = given[1]
	}
	r.stop(folder)
	r.proxies[folder] = lab.Spawn(r.t, command, r.shell("exec "+command))
	r.proxies[folder].Await("msg=ready")
}

func (r *pageReader) stop(folder string) {
	if p := r.proxies[folder]; p != nil && p.Running() {
		p.Stop()
	}
}

// run runs a command that must succeed, and returns its standard output.
func (r *pageReader) run(command string) string {
	var stdout, stderr bytes.Buffer
	cmd := r.shell(command)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil {
		r.t.Fatalf("on %s: %s: %v\n%s%s", r.machine, command, err, &stdout, &stderr)
	}
	for printer, name := range printers {
		if strings.HasPrefix(command, printer) {
			r.values[name] = strings.TrimSpace(stdout.String())
		}
	}
	return stdout.String()
}

func (r *pageReader) shell(command string) *exec.Cmd {
	loko := (&lab.Home{Dir: filepath.Join(r.dir, r.machine)}).Command()
	cmd := exec.Command("sh", "-c", r.exports[r.machine]+command)
	cmd.Dir = r.dir
	cmd.Env = slices.Concat(loko.Env, []string{"PATH=" + filepath.Dir(loko.Path) + ":" + os.Getenv("PATH") + ":/usr/sbin"})
	return cmd
}
