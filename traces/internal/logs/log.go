// Package logs reads the queries in DNS logs and captures, and the reads and
// writes in NFS traces, in memory that does not grow with their length.
package logs

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/loko-dns/loko/traces/internal/logs/stamp"
)

// DefaultRate is the queries a second of a log without times.
const DefaultRate = 1000

const (
	minRate   = 0.001
	maxFiles  = 1000 // all are open at once
	stdinPath = "-"
)

// Options says how to read a log. The zero value suits most.
type Options struct {
	// Format is one of Formats, or empty to detect each file's from its content.
	Format string
	// Rate is the queries a second where there are no times; 0 means DefaultRate.
	Rate float64
	// Stdin is read for the path "-"; nil means os.Stdin.
	Stdin io.Reader
	// Interrupted, unless nil, is asked before each read of a file, and its error
	// ends the reading: a log may go on for ever without yielding a query.
	Interrupted func() error
}

// A Summary tells what has been read so far.
type Summary struct {
	// Format names the files' formats, with commas between if they differ.
	Format string
	// Queries counts the events, and Skipped the other lines, packets and frames.
	Queries, Skipped int64
	// Examples holds the first few that were skipped, as printable text.
	Examples []string
	Warnings []string
	// Timed is false if any queries are spaced by Options.Rate.
	Timed bool
}

// A Log is one or more files, read as one.
type Log struct {
	inputs  []*input
	formats []string
	rate    float64
	timed   bool
	used    bool
	notes   notes
}

// Open opens the files and finds their formats. The path "-" is standard input.
func Open(paths []string, o Options) (*Log, error) {
	if err := check(paths, o); err != nil {
		return nil, err
	}
	if o.Stdin == nil {
		o.Stdin = os.Stdin
	}
	l := &Log{rate: cmp.Or(o.Rate, DefaultRate), timed: true}
	// Each file's clock starts as the last one's stands, so that all agree on
	// the year and on the order of day and month.
	clock := stamp.NewClock(modified(paths[0]))
	for _, path := range paths {
		in := &input{name: path, notes: &l.notes, clock: clock}
		if path == stdinPath {
			in.name = "standard input"
		}
		l.inputs = append(l.inputs, in)
		if err := in.open(path, o); err != nil {
			return nil, errors.Join(err, l.Close())
		}
		clock = in.clock
		if format := in.reader.Format(); format != "" && !slices.Contains(l.formats, format) {
			l.formats = append(l.formats, format)
		}
		if !in.timed && len(in.ahead) > 0 {
			l.timed = false
			l.notes.warn("%s has no times: its queries are replayed at %g a second", in.name, l.rate)
		}
	}
	if len(l.formats) == 0 {
		return nil, errors.Join(unknownFormat(l.inputs[0].name+" is empty, or cut before its first line"), l.Close())
	}
	return l, nil
}

func check(paths []string, o Options) error {
	switch stdin := slices.Index(paths, stdinPath); {
	case len(paths) == 0:
		return errors.New("no log to read: name a file, or - for standard input")
	case len(paths) > maxFiles:
		return fmt.Errorf("%d files are more than the %d that are read at once: join them with cat, oldest first",
			len(paths), maxFiles)
	case stdin >= 0 && slices.Contains(paths[stdin+1:], stdinPath):
		return errors.New("standard input can be read only once: name - once")
	case o.Format != "" && !slices.Contains(Formats(), o.Format):
		return unknownFormat(fmt.Sprintf("unknown format %q", o.Format))
	case o.Rate != 0 && (o.Rate < minRate || math.IsNaN(o.Rate) || math.IsInf(o.Rate, 0)):
		return fmt.Errorf("a rate of %g queries a second is out of range: give a number from %g up", o.Rate, minRate)
	}
	return nil
}

// modified returns when a file was last written, or else the present.
func modified(path string) time.Time {
	if info, err := os.Stat(path); err == nil && path != stdinPath {
		return info.ModTime()
	}
	return time.Now()
}

// Summary is complete once Events has ended. Any goroutine may call it.
func (l *Log) Summary() Summary {
	l.notes.mu.Lock()
	defer l.notes.mu.Unlock()
	return Summary{
		Format:   strings.Join(l.formats, ", "),
		Queries:  l.notes.queries.Load(),
		Skipped:  l.notes.skipped.Load(),
		Examples: slices.Clone(l.notes.examples),
		Warnings: slices.Clone(l.notes.warnings),
		Timed:    l.timed,
	}
}

// Close closes the files, but not standard input.
func (l *Log) Close() error {
	var err error
	for _, in := range l.inputs {
		err = errors.Join(err, in.close())
	}
	l.inputs = nil
	l.used = true
	return err
}
