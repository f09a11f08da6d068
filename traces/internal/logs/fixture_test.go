package logs

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/traces/internal/event"
)

// read returns each event in brief, and the summary at the end.
func read(o Options, paths ...string) ([]string, Summary, error) {
	l, err := Open(paths, o)
	if err != nil {
		return nil, Summary{}, err
	}
	defer l.Close()
	var events []string
	for e, err := range l.Events() {
		if err != nil {
			return events, l.Summary(), err
		}
		events = append(events, brief(e))
	}
	return events, l.Summary(), nil
}

func readBytes(content []byte) ([]string, Summary, error) {
	return read(Options{Stdin: bytes.NewReader(content)}, "-")
}

func brief(e event.Event) string {
	words := []string{e.At.String(), e.Client, e.Region, e.Name}
	switch e.Kind {
	case event.Query:
		if e.Class != dns.ClassINET {
			words = append(words, dns.Class(e.Class).String())
		}
		words = append(words, dns.Type(e.Type).String())
	case event.Read:
		words = append(words, fmt.Sprintf("read %d+%d", e.Offset, e.Size))
	case event.Write:
		words = append(words, fmt.Sprintf("write %d+%d", e.Offset, e.Size))
	}
	if e.EDNS {
		words = append(words, "edns")
	}
	if e.DNSSEC {
		words = append(words, "do")
	}
	return strings.Join(slices.DeleteFunc(words, func(w string) bool { return w == "" }), " ")
}

func expect(t *testing.T, content []byte, format string, want ...string) Summary {
	t.Helper()
	got, s, err := readBytes(content)
	if err != nil || s.Format != format || !slices.Equal(got, want) || s.Queries != int64(len(want)) {
		t.Errorf("got %q, %+v, %v\nwant %q in %s", got, s, err, want, format)
	}
	return s
}

func warns(s Summary, phrase string) bool {
	return strings.Contains(strings.Join(s.Warnings, "\n"), phrase)
}

func writeFile(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "log")
	succeed(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func succeed(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func writeAll(tb testing.TB, w io.WriteCloser, content []byte) {
	_, err := w.Write(content)
	succeed(tb, err)
	succeed(tb, w.Close())
}
