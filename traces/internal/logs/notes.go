package logs

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/loko-dns/loko/traces/internal/logs/record"
)

const (
	maxExamples    = 5
	maxExampleText = 200 // bytes
)

// notes gathers what a Summary tells, while another goroutine may show progress.
type notes struct {
	queries, skipped atomic.Int64

	mu       sync.Mutex
	examples []string
	warnings []string // a few for each file at most
}

func (n *notes) skip(file string, r *record.Record) {
	if r.Role == record.Header || n.skipped.Add(1) > maxExamples {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.examples = append(n.examples, fmt.Sprintf("%s:%d: %s", file, r.Number, excerpt(r.Text)))
}

func (n *notes) warn(format string, args ...any) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.warnings = append(n.warnings, fmt.Sprintf(format, args...))
}

// excerpt shortens a line and makes it safe for a terminal.
func excerpt(line string) string {
	if len(line) > maxExampleText {
		line = line[:maxExampleText] + "…"
	}
	return strings.Map(func(r rune) rune {
		switch {
		case r == '\t':
			return ' '
		case !strconv.IsPrint(r):
			return '\ufffd'
		}
		return r
	}, line)
}
