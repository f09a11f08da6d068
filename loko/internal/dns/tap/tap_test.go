package tap

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	dnstap "github.com/dnstap/golang-dnstap"
	"google.golang.org/protobuf/proto"

	"github.com/loko-dns/loko/loko/internal/dns/listen"
)

const patience = time.Minute

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, target string) *Tap {
	t.Helper()
	tap, err := Open(Target(target), "test", slog.New(slog.DiscardHandler))
	check(t, err)
	return tap
}

func ask(tap *Tap, packet string) {
	tap.Query(&listen.Query{Packet: []byte(packet), From: netip.MustParseAddrPort("[2001:db8::1]:53")}, "")
}

func await(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for ", what)
		}
	}
}

// next returns the next query of a stream, or nothing at its end.
func next(t *testing.T, frames dnstap.Reader) string {
	t.Helper()
	frame := make([]byte, 1<<10)
	n, err := frames.ReadFrame(frame)
	if errors.Is(err, io.EOF) {
		return ""
	}
	var m dnstap.Dnstap
	check(t, errors.Join(err, proto.Unmarshal(frame[:n], &m)))
	return string(m.GetMessage().GetQueryMessage())
}

func TestNoFileIsLost(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "tap")
	for _, packet := range []string{"a", "b", "c"} {
		tap := open(t, path)
		ask(tap, packet)
		tap.Close()
	}
	tap := open(t, path)
	ask(tap, "d")
	await(t, "a write", func() bool { return tap.written.Load() == 1 })
	check(t, os.Rename(path, path+".rotated"))
	await(t, "a new file", func() bool { _, err := os.Stat(path); return err == nil })
	ask(tap, "e")
	tap.Close()

	const stopFrame = "\x00\x00\x00\x00\x00\x00\x00\x04\x00\x00\x00\x03"
	names, err := filepath.Glob(path + "*")
	check(t, err)
	var got []string
	for _, name := range names {
		raw, err := os.ReadFile(name)
		check(t, err)
		frames, err := dnstap.NewReader(bytes.NewReader(raw), nil)
		check(t, err)
		if got = append(got, next(t, frames)+next(t, frames)); !bytes.HasSuffix(raw, []byte(stopFrame)) {
			t.Errorf("%s was not ended", name)
		}
	}
	if want := []string{"e", "a", "b", "c", "d"}; !slices.Equal(got, want) {
		t.Errorf("%q hold %q, want %q", names, got, want)
	}
}

func TestBadTargets(t *testing.T) {
	dir := t.TempDir()
	zone := filepath.Join(dir, "zone")
	check(t, os.WriteFile(zone, []byte("www A 192.0.2.1\n"), 0o600))
	for target, want := range map[string]string{
		zone: "holds something else", dir: "not a plain file", filepath.Join(dir, "missing", "tap"): "missing",
		"unix:": "1 to 103 bytes", "unix:" + strings.Repeat("x", 200): "1 to 103 bytes",
	} {
		if err := Target(target).Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", target, err, want)
		}
	}
	if _, err := Open(Target(zone), "", nil); err == nil {
		t.Error("a zone file was taken for dnstap")
	}
}

// socketPath is shorter than a test's own folder, which may be too long to bind.
func socketPath(t *testing.T) string {
	dir, err := os.MkdirTemp("", "tap")
	check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return filepath.Join(dir, "s")
}

// collect listens until one tap has connected.
func collect(t *testing.T, path string) (dnstap.Reader, net.Conn) {
	l, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	check(t, err)
	defer l.Close()
	check(t, l.SetDeadline(time.Now().Add(patience)))
	conn, err := l.Accept()
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	frames, err := dnstap.NewReader(conn, &dnstap.ReaderOptions{Bidirectional: true})
	check(t, err)
	return frames, conn
}

func TestCollectorComesLateAndRestarts(t *testing.T) {
	t.Parallel()
	path := socketPath(t)
	tap := open(t, "unix:"+path)
	ask(tap, "early")
	frames, conn := collect(t, path)
	got := []string{next(t, frames)}
	conn.Close()
	ask(tap, "lost")
	await(t, "a failed write", func() bool { return tap.dropped.Load() == 1 })
	ask(tap, "kept")
	closed := make(chan struct{})
	frames, _ = collect(t, path)
	go func() { tap.Close(); close(closed) }()
	got = append(got, next(t, frames), next(t, frames))
	<-closed
	if written, dropped := tap.Counts(); written != 2 || dropped != 1 || !slices.Equal(got, []string{"early", "kept", ""}) {
		t.Errorf("got %q, with %d written and %d dropped", got, written, dropped)
	}
}

func TestQueueIsBounded(t *testing.T) {
	t.Parallel()
	for size, room := range map[int]uint64{1: maxQueued, 1 << 16: maxQueuedBytes >> 16} {
		tap, packet := open(t, "unix:"+socketPath(t)), strings.Repeat("x", size)
		for range room + 5 {
			ask(tap, packet)
		}
		_, full := tap.Counts()
		tap.Close()
		if _, all := tap.Counts(); full != 5 || all != room+5 {
			t.Errorf("of %d bytes, %d were dropped when full and %d by the end", size, full, all)
		}
	}
}

func TestStalledCollectorHoldsNothingUp(t *testing.T) {
	t.Parallel()
	path := socketPath(t)
	tap := open(t, "unix:"+path)
	collect(t, path)
	const sent = 2 * maxQueued
	for range sent {
		ask(tap, "a query")
	}
	tap.Close()
	if written, dropped := tap.Counts(); dropped == 0 || written+dropped != sent {
		t.Errorf("%d written and %d dropped of %d", written, dropped, sent)
	}
}
