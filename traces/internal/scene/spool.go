package scene

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"

	"github.com/loko-dns/loko/traces/internal/event"
)

const spoolBuffer = 64 << 10

// A spool keeps operations in a temporary file: a record, and then the name.
type spool struct {
	file *os.File
	out  *bufio.Writer
	// unlinked says that the file will vanish however the process ends.
	unlinked bool
}

// A record is an operation's numbers, each written as a varint.
type record [12]int64

func newSpool() (*spool, error) {
	f, err := os.CreateTemp("", "loko-replay-")
	if err != nil {
		return nil, spoolError(err)
	}
	return &spool{file: f, out: bufio.NewWriterSize(f, spoolBuffer), unlinked: os.Remove(f.Name()) == nil}, nil
}

func spoolError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot keep the replay in a temporary file: %w; set TMPDIR to a folder with room", err)
}

func (s *spool) write(op Operation) error {
	b := s.out.AvailableBuffer()
	for _, n := range (record{
		int64(op.At), int64(op.Kind), int64(op.Type), int64(op.Class), bit(op.EDNS), bit(op.DNSSEC),
		op.Offset, op.Size, int64(op.Proxy), int64(op.Keyspace), int64(op.Session), int64(len(op.Name)),
	}) {
		b = binary.AppendVarint(b, n)
	}
	_, err := s.out.Write(append(b, op.Name...))
	return spoolError(err)
}

func bit(set bool) int64 {
	if set {
		return 1
	}
	return 0
}

func (s *spool) flush() error { return spoolError(s.out.Flush()) }

func (s *spool) close() error {
	err := s.file.Close()
	if s.unlinked {
		return err
	}
	return errors.Join(err, os.Remove(s.file.Name()))
}

// A spoolReader has a position of its own.
type spoolReader struct{ *bufio.Reader }

func (s *spool) open() spoolReader {
	return spoolReader{bufio.NewReaderSize(io.NewSectionReader(s.file, 0, math.MaxInt64), spoolBuffer)}
}

func (in spoolReader) read() (Operation, error) {
	var r record
	var err error
	for i := 0; i < len(r) && err == nil; i++ {
		r[i], err = binary.ReadVarint(in.Reader)
	}
	name := make([]byte, r[11])
	_, short := io.ReadFull(in, name)
	return Operation{
		Event: event.Event{
			At: time.Duration(r[0]), Kind: event.Kind(r[1]), Type: uint16(r[2]), Class: uint16(r[3]),
			EDNS: r[4] == 1, DNSSEC: r[5] == 1, Offset: r[6], Size: r[7], Name: string(name),
		},
		Proxy: int(r[8]), Keyspace: int(r[9]), Session: int(r[10]),
	}, spoolError(cmp.Or(err, short))
}
