// Package text reads the logs that have a record on each line.
package text

import (
	"bufio"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/loko-dns/loko/traces/internal/logs/record"
	"github.com/loko-dns/loko/traces/internal/logs/stamp"
)

const (
	// A format is chosen on a sample of at most this many lines and bytes.
	sampleLines, sampleBytes = 1000, 1 << 20
	// maxPreamble is the most bytes that may precede the first sample in a known format.
	maxPreamble = 64 << 20
	// maxText is the most bytes of a line that a record holds on to.
	maxText = 512
)

// A Reader reads a log. Until it meets lines in a known format it yields
// foreign records: a system's log may say much else before the first query.
type Reader struct {
	lines  *lineReader
	clock  *stamp.Clock
	format *format
	parse  parser

	sample   []line // read, and not yet yielded
	preamble int
	err      error // follows the sample
}

// NewReader reads in the named format, or else detects one.
func NewReader(in *bufio.Reader, name string, clock *stamp.Clock) *Reader {
	r := &Reader{lines: newLineReader(in), clock: clock}
	if i := slices.Index(Formats(), name); i >= 0 {
		r.format, r.parse = &formats[i], formats[i].newParser()
	}
	return r
}

// Format names the format, or is empty if none has been found yet.
func (r *Reader) Format() string {
	if r.format == nil {
		return ""
	}
	return r.format.name
}

// Read implements record.Reader. It ends early if it gives up on finding a format.
func (r *Reader) Read(rec *record.Record) error {
	l, err := r.next()
	if err != nil {
		return err
	}
	*rec = record.Record{Role: record.Foreign, Number: l.number, Text: l.text}
	if len(l.text) > maxText {
		rec.Text = strings.Clone(l.text[:maxText])
	}
	if r.format == nil {
		return nil
	}
	r.lines.isLog = true
	if !l.tooLong {
		rec.Role = r.parse(l.text, r.clock, rec)
	}
	if l.unended && (!r.format.byHand || rec.Role == record.Foreign) {
		r.err = io.ErrUnexpectedEOF
	}
	return nil
}

func (r *Reader) next() (line, error) {
	if r.format == nil && len(r.sample) == 0 && r.err == nil {
		r.takeSample()
	}
	if len(r.sample) > 0 {
		l := r.sample[0]
		r.sample = r.sample[1:]
		return l, nil
	}
	if r.err != nil {
		return line{}, r.err
	}
	return r.lines.read()
}

func (r *Reader) takeSample() {
	size := 0
	for len(r.sample) < sampleLines && size < sampleBytes {
		var l line
		l, r.err = r.lines.read()
		if r.err != nil {
			break
		}
		r.sample = append(r.sample, l)
		size += len(l.text)
	}
	r.format = detect(r.sample)
	if r.format == nil {
		r.preamble += size
		if r.preamble > maxPreamble {
			r.err = io.EOF
		}
		return
	}
	r.parse = r.format.newParser()
	if errors.Is(r.err, errFiller) {
		r.err = nil // a hole in a log
	}
}
