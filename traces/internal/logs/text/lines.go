package text

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/loko-dns/loko/internal/charset"
)

// maxLine is the most bytes in a line. A longer one is skipped.
const maxLine = 256 << 10

var errFiller = fmt.Errorf("over %d MiB of zeros, blank lines or overlong lines come before any query: "+
	"check that it is a log, and cut them out", maxPreamble>>20)

type line struct {
	text    string
	number  int64
	tooLong bool // text is only its start
	unended bool // the file stops before the line's end
}

// A lineReader yields the lines that are not blank, whatever their encoding.
type lineReader struct {
	in     *bufio.Reader
	number int64
	// filler counts the bytes that were in no line's text. They are limited until
	// the input is known to be a log, as they may have no end.
	filler int64
	isLog  bool
}

func newLineReader(in *bufio.Reader) *lineReader {
	// An error that Peek meets comes again on reading.
	head, _ := in.Peek(4)
	if wide := charset.Wide(string(head)); wide != nil {
		in = bufio.NewReader(wide.NewDecoder().Reader(in))
	}
	var r io.Reader = in
	head, _ = in.Peek(in.Size())
	if !bytes.Contains(head, []byte("\n")) && bytes.Contains(head, []byte("\r")) {
		r = returnsAsNewlines{in}
	}
	return &lineReader{in: bufio.NewReaderSize(r, maxLine)}
}

func (r *lineReader) read() (line, error) {
	for {
		raw, err := r.in.ReadSlice('\n')
		r.number++
		l := line{text: trim(undecorate(string(raw))), number: r.number}
		if l.text == "" {
			r.filler += int64(len(raw))
		}
		for errors.Is(err, bufio.ErrBufferFull) && !r.givenUp() {
			l.tooLong = true
			raw, err = r.in.ReadSlice('\n')
			r.filler += int64(len(raw))
		}
		l.unended = errors.Is(err, io.EOF)
		switch {
		case r.givenUp():
			return line{}, errFiller
		case l.text != "" && (err == nil || l.unended):
			return l, nil
		case err != nil:
			return line{}, err
		}
	}
}

func (r *lineReader) givenUp() bool { return !r.isLog && r.filler > maxPreamble }

// undecorate removes what a line picks up on a terminal or a web page: colour
// codes and no-break spaces.
func undecorate(s string) string {
	s = strings.ReplaceAll(s, "\u00a0", " ")
	if strings.IndexByte(s, '\x1b') < 0 {
		return s
	}
	pieces := strings.Split(s, "\x1b[")
	for i := 1; i < len(pieces); i++ {
		pieces[i] = strings.TrimPrefix(strings.TrimLeft(pieces[i], "0123456789;"), "m")
	}
	return strings.Join(pieces, "")
}

// trim removes spaces, line ends, DOS's end of file, the zeros that a crash or
// a rotation leaves, and the byte-order mark of each file that was joined in.
// Tabs stay in front, where they may mark empty columns.
func trim(s string) string {
	s = strings.TrimPrefix(s, "\ufeff")
	for s != "" && (s[0] == ' ' || s[0] == 0) {
		s = s[1:]
	}
	for s != "" && s[len(s)-1] <= ' ' {
		s = s[:len(s)-1]
	}
	return s
}

type returnsAsNewlines struct{ io.Reader }

func (r returnsAsNewlines) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	for i, c := range p[:n] {
		if c == '\r' {
			p[i] = '\n'
		}
	}
	return n, err
}
