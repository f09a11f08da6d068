package logs

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/mikelolasagasti/xz"
)

const (
	bufferSize = 64 << 10
	// maxDictionary is the most history that a decompressor keeps: enough for
	// xz -9 and zstd --long.
	maxDictionary = 128 << 20
)

// unpack returns the content of a file that may be compressed, and a function
// that releases the decompressor.
func unpack(file io.Reader) (content *bufio.Reader, release func(), err error) {
	in := bufio.NewReaderSize(&stickyReader{r: file}, bufferSize)
	head, _ := in.Peek(10) // an error comes again on reading
	starts := func(magic string) bool { return bytes.HasPrefix(head, []byte(magic)) }
	var r io.Reader
	release = func() {}
	switch {
	case starts("\x1f\x8b"):
		r, err = gzip.NewReader(in)
	case starts("\xfd7zXZ\x00"):
		r, err = xz.NewReader(in, maxDictionary)
	case starts("\x28\xb5\x2f\xfd"), starts("\x50\x2a\x4d\x18"): // pzstd starts with a frame to skip
		var d *zstd.Decoder
		d, err = zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(maxDictionary))
		if err == nil {
			r, release = d, d.Close
		}
	case starts("PK\x03\x04"), starts("BZh") && bytes.HasSuffix(head, []byte("1AY&SY")):
		return nil, nil, errors.New("only gzip, zstd and xz are unpacked: unpack this file first, or pipe it in as -")
	default:
		return in, release, nil
	}
	return bufio.NewReaderSize(&stickyReader{r: r, err: explain(err)}, bufferSize), release, nil
}

// A stickyReader repeats its first error, which a bufio.Reader reports only
// once, perhaps to a Peek.
type stickyReader struct {
	r   io.Reader
	err error
}

func (s *stickyReader) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, err = s.r.Read(p)
		s.err = explain(err)
	}
	return n, s.err
}

// explain puts the decompressors' errors in common terms.
func explain(err error) error {
	switch {
	case errors.Is(err, xz.ErrBuf):
		return io.ErrUnexpectedEOF
	case errors.Is(err, xz.ErrMemlimit), errors.Is(err, zstd.ErrWindowSizeExceeded),
		errors.Is(err, zstd.ErrDecoderSizeExceeded):
		return fmt.Errorf("unpacking needs over %d MiB: unpack this file first, or pipe it in as -", maxDictionary>>20)
	}
	return err
}
