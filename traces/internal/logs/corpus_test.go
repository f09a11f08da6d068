//go:build external

package logs

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// leftOut counts what the index takes for queries and docs/reference/logs.md does not.
var leftOut = map[string]int64{
	"logs/root-nsd-live.pcap":       6,  // an update, and five without a valid question
	"logs/dnstap-bind.fstrm":        32, // sent, not received
	"logs/dnstap-bind.expected.txt": 32,
}

func TestCorpusCounts(t *testing.T) {
	corpus := os.Getenv("LOKO_CORPUS")
	if corpus == "" {
		t.Skip("LOKO_CORPUS is not set")
	}
	index, err := os.ReadFile(filepath.Join(corpus, "INDEX.tsv"))
	succeed(t, err)
	count := regexp.MustCompile(`queries=(\d+)(?: UDP \+ (\d+) TCP)?`)
	checked := 0
	for row := range strings.Lines(string(index)) {
		file, notes, _ := strings.Cut(row, "\t")
		counts := count.FindStringSubmatch(notes)
		if !strings.HasPrefix(file, "logs/") || counts == nil {
			continue
		}
		checked++
		want := -leftOut[file]
		for _, s := range counts[1:] {
			n, _ := strconv.ParseInt(s, 10, 64) // 0 where there is no count for TCP
			want += n
		}
		if _, s, err := read(Options{}, filepath.Join(corpus, file)); err != nil || s.Queries != want {
			t.Errorf("%s: got %+v, %v; want %d queries", file, s, err, want)
		}
	}
	files, err := os.ReadDir(filepath.Join(corpus, "logs"))
	succeed(t, err)
	if checked == 0 || checked != len(files) {
		t.Errorf("the index has counts for %d of %d files", checked, len(files))
	}
}
