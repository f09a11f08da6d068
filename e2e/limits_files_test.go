//go:build linux && !race

package e2e

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

const (
	limitsApex = "$TTL 60\n@ SOA ns.example. admin 1 7200 3600 1209600 60\n@ NS ns.example.\n"
	queryLine  = "www.example.com A\n"
)

func mustSucceed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// zoneWith writes the zone limits.example, and the files 1, 2... beside it.
func zoneWith(t *testing.T, records string, included ...string) string {
	path := lab.WriteFile(t, "limits.example.zone", limitsApex+records)
	for i, text := range included {
		mustSucceed(t, os.WriteFile(filepath.Join(filepath.Dir(path), fmt.Sprint(i+1)), []byte(text), 0o600))
	}
	return path
}

// nestedZone is a zone of so many levels, each of which includes the next so many times.
func nestedZone(t *testing.T, depth, times int) string {
	var files []string
	for i := range depth {
		files = append(files, strings.Repeat(fmt.Sprintf("$INCLUDE %d\n", i+1), times))
	}
	return zoneWith(t, files[0], append(files[1:], "deep A 192.0.2.1\n")...)
}

// sparseFile takes no room on disk.
func sparseFile(t *testing.T, size int64) string {
	path := lab.WriteFile(t, "sparse.example.zone", "")
	mustSucceed(t, os.Truncate(path, size))
	return path
}

func TestLimitsOfZoneFiles(t *testing.T) {
	t.Parallel()
	tree := newCappedTree(t)
	line := func(size int) string { return zoneWith(t, strings.Repeat(" ", size)+"\n") }
	for _, file := range []string{line(1 << 20), nestedZone(t, 16, 1)} {
		tree.accepts(nil, "apply", "--yes", file)
	}
	// More than a spool keeps in memory.
	tree.accepts(strings.NewReader(limitsApex+strings.Repeat("; a comment\n", 200_000)+"last A 192.0.2.2\n"), "apply", "--yes", "--origin", "limits.example", "/dev/stdin")
	if got := tree.accepts(nil, "get", "last.limits.example", "A"); !strings.Contains(got, "192.0.2.2") {
		t.Errorf("the end of a pipe was lost: %q", got)
	}

	const million, full = "$GENERATE 1-1048576 ", "a zone may hold 16777216 records and 1024 MiB"
	for _, c := range []struct{ reason, file string }{
		{"longer than 1024 KiB", line(1<<20 + 1)},
		{"longer than 1024 KiB", line(4 << 20)},
		{"nested more than 16 deep", nestedZone(t, 17, 1)},
		{"makes a loop", zoneWith(t, "$INCLUDE 1\n", "$INCLUDE 1\n")},
		{"not a regular file", zoneWith(t, "$INCLUDE /dev/zero\n")},
		{"1048577 records and the limit is 1048576", zoneWith(t, "$GENERATE 0-1048576 h$ A 192.0.2.1\n")},
		{"the limit is 1048576", zoneWith(t, "$GENERATE 0-2147483647 h$ A 192.0.2.1\n")},
		{full, zoneWith(t, strings.Repeat(million+"h$ A 192.0.2.1\n", 16))}, // past it by the SOA and the NS
		{full, zoneWith(t, strings.Repeat(million+"h$.elsewhere. A 192.0.2.1\n", 10_000))},
		{full, zoneWith(t, strings.Repeat("$INCLUDE 1\n", 1000), million+"h$ A 192.0.2.1\n")},
		{full, zoneWith(t, million+"h$ TXT "+strings.Repeat("x", 2000)+"\n")},
		{full, zoneWith(t, million+`h$ A "192.0.2.1`+strings.Repeat(" ", 500_000)+"\"\n")},
		{"may take 1024 MiB in all", sparseFile(t, 1<<30+1)},
		{"may take 1024 MiB in all", zoneWith(t, "$INCLUDE "+sparseFile(t, 1<<30)+"\n")},
		{"not a text file", sparseFile(t, 1<<30)},
		{"not a text file", "/dev/zero"},
	} {
		tree.refuses(1, c.reason, nil, "apply", "--yes", c.file)
	}
}

func TestLimitsOfSmallFiles(t *testing.T) {
	t.Parallel()
	tree := newCappedTree(t)
	const tooLarge = "too large, at over 1 MiB"
	padded := func(text string, size int) string {
		return lab.WriteFile(t, "padded", text+strings.Repeat("\n", size-len(text)))
	}
	token := padded("", 1<<20)
	tree.accepts(nil, "get", "alive.example.com", "A", "--token-file", token)
	key := "hmac-sha256:k:" + strings.Repeat("A", 44)
	tree.accepts(nil, "signer", "--dry-run", "--allow", "example.com", "--tsig-key", padded(key, 1<<20))

	serve := []string{"serve", "--data", t.TempDir(), "--dns", lab.FreeAddr(t), "--api", lab.FreeAddr(t), "--overlay", lab.FreeAddr(t)}
	for _, file := range []string{padded(key, 1<<20+1), "/dev/zero"} {
		tree.refuses(1, tooLarge, nil, "key", "import", file)
		tree.refuses(1, tooLarge, nil, "reader", "add", file)
		tree.refuses(1, tooLarge, nil, "replay", "--synthetic", "dns", "--topology", file)
		tree.refuses(2, tooLarge, nil, "signer", "--dry-run", "--allow", "example.com", "--tsig-key", file)
		tree.refuses(2, tooLarge, nil, append(serve, "--cookie-secret-file", file)...)
	}
	tree.refuses(1, "too large, at over 16 MiB", nil, append(serve, "--config", "/dev/zero")...)
	tree.refuses(1, "not a LOKO backup", nil, "restore", "--data", t.TempDir(), "/dev/zero")
	tree.refuses(2, "proves nothing", nil, "audit", "--evidence", "/dev/zero")

	// The token file is rewritten, so it must be wholly a token, and no pipe.
	fifo := filepath.Join(t.TempDir(), "fifo")
	mustSucceed(t, syscall.Mkfifo(fifo, 0o600))
	tree.refuses(1, "not a regular file", nil, "set", "new.example.com", "A", "192.0.2.1", "--token-file", fifo)
	tree.refuses(1, tooLarge, nil, "set", "new.example.com", "A", "192.0.2.1", "--token-file", padded("", 1<<20+1))

	for file, command := range map[string][]string{"keys/master.key": {"key", "create"}, "reader/reader.key": {"reader", "key"}} {
		home := lab.NewHome(t)
		home.Run(command...)
		mustSucceed(t, os.Truncate(filepath.Join(home.Dir, file), 4<<30))
		wantFailure(t, tryCapped(t, home, nil, command...), tooLarge)
	}
}

func TestLimitsOfLogs(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	count := func(stdin io.Reader, args ...string) lab.Outcome {
		return tryCapped(t, home, stdin, append([]string{"replay", "--count", "--json"}, args...)...)
	}
	var member bytes.Buffer
	packer := gzip.NewWriter(&member)
	_, err := packer.Write(make([]byte, 1<<20))
	mustSucceed(t, err)
	mustSucceed(t, packer.Close())

	const filler = "over 64 MiB of zeros, blank lines or overlong lines"
	wantFailure(t, count(nil, "/dev/zero"), filler)
	wantFailure(t, count(nil, "--format", "bind", "/dev/zero"), filler)
	wantFailure(t, count(repeat(member.String()), "-"), filler)
	wantFailure(t, count(repeat("x"), "-"), filler)
	wantFailure(t, count(repeat(strings.Repeat(" ", 999)+"\n"), "-"), filler)

	// A hole larger than the cap, once the log is known, costs nothing. Nor
	// does the one that rotation leaves at the start.
	hole := io.LimitReader(repeat("\x00"), memoryCap)
	rotated := strings.Repeat("\x00", 4096) + queryLine
	o := count(io.MultiReader(strings.NewReader(rotated), hole, strings.NewReader("\n"+queryLine)), "-")
	if o.Status != 0 || !strings.Contains(o.Stdout, `"queries": 2,`) {
		t.Errorf("want both queries, got %+v", o)
	}
}

// A log has no limit on its length, so the user must be able to end one.
func TestLimitsEndlessLogCanBeInterrupted(t *testing.T) {
	t.Parallel()
	stdin, feed := io.Pipe()
	defer stdin.Close()
	cmd := capped(lab.NewHome(t), "replay", "--count", "-")
	cmd.Stdin = io.MultiReader(stdin, repeat("\x00"))
	replay := lab.Spawn(t, "replay", cmd)
	// This is more than a pipe holds, so the process has begun to read.
	_, err := feed.Write(append([]byte(queryLine), make([]byte, 4<<20)...))
	mustSucceed(t, err)
	mustSucceed(t, feed.Close())
	replay.Signal(os.Interrupt)
	if status := replay.Wait(); status != 1 || !strings.Contains(replay.Log(), "interrupted") {
		t.Errorf("status %d: %s", status, replay.Log())
	}
}
