package logs

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/loko-dns/loko/traces/internal/logs/record"
	"github.com/loko-dns/loko/traces/internal/logs/stamp"
)

// lookAhead is how many records show which role a file is read by, and whether
// it has times.
const lookAhead = 1024

// An input is one file of a log.
type input struct {
	name    string
	notes   *notes
	file    *os.File // nil for standard input
	release func()
	reader  formatReader
	clock   stamp.Clock

	ahead []record.Record
	err   error // follows ahead

	role  record.Role // the most direct so far
	timed bool
	last  int64 // the time of the last query, or at first of the first
}

// open reads far enough to know the format, the role and the first time.
func (in *input) open(path string, o Options) error {
	source := o.Stdin
	if path != stdinPath {
		var err error
		if in.file, err = os.Open(path); err != nil {
			return err
		}
		if info, err := in.file.Stat(); err == nil && info.IsDir() {
			return fmt.Errorf("%s is a folder: name the logs in it", path)
		}
		source = in.file
	}
	if o.Interrupted != nil {
		source = interruptible{source, o.Interrupted}
	}
	content, release, err := unpack(source)
	if err == nil {
		in.release = release
		in.reader, err = newReader(content, o.Format, &in.clock)
	}
	if err == nil {
		err = in.survey()
	}
	if err != nil {
		return fmt.Errorf("%s: %w", in.name, err)
	}
	return nil
}

type interruptible struct {
	source      io.Reader
	interrupted func() error
}

func (r interruptible) Read(p []byte) (int, error) {
	if err := r.interrupted(); err != nil {
		return 0, err
	}
	return r.source.Read(p)
}

func (in *input) survey() error {
	empty := true
	for len(in.ahead) < lookAhead {
		var r record.Record
		in.err = in.reader.Read(&r)
		if in.err != nil {
			break
		}
		empty = false
		if len(in.ahead) == 0 && !r.Role.HasQuery() {
			in.notes.skip(in.name, &r)
		} else {
			in.ahead = append(in.ahead, r)
		}
	}
	switch {
	case in.err != nil && !errors.Is(in.err, io.EOF) && !errors.Is(in.err, io.ErrUnexpectedEOF):
		return unreadable(in.err)
	case in.reader.Format() == "" && !empty:
		return unknownFormat("no queries in any known format " +
			"(is query logging on? does a table have a header with qname?)")
	case len(in.ahead) == 0:
		in.notes.warn("%s holds no queries", in.name)
		return nil
	}
	in.role = record.Response
	for _, r := range in.ahead {
		in.role = min(in.role, r.Role)
	}
	for _, r := range in.ahead {
		if r.Role == in.role && r.Timed {
			in.timed, in.last = true, r.Time
			break
		}
	}
	if in.role != record.Received {
		in.notes.warn("%s: %s", in.name, substitutes[in.role])
	}
	return nil
}

var substitutes = [...]string{
	record.Sent:      "it starts with no received queries, so the queries that were sent stand in for them",
	record.OtherPort: "it starts with no queries to port 53, so those to other ports are read",
	record.Response:  "it starts with no queries, so the responses stand in for them",
}

func unreadable(err error) error { return fmt.Errorf("cannot be read to its end: %w", err) }

// next reads the next query into r, and reports whether there was one.
func (in *input) next(r *record.Record) (bool, error) {
	for {
		switch err := in.read(r); {
		case err == nil:
		case errors.Is(err, io.EOF):
			return false, nil
		case errors.Is(err, io.ErrUnexpectedEOF):
			in.notes.warn("%s ends abruptly and may be truncated: what it holds was read", in.name)
			return false, nil
		default:
			return false, fmt.Errorf("%s: %w", in.name, unreadable(err))
		}
		if r.Role > in.role {
			in.notes.skip(in.name, r)
			continue
		}
		if !r.Timed {
			r.Time = in.last
		}
		in.role, in.last = r.Role, r.Time
		return true, nil
	}
}

func (in *input) read(r *record.Record) error {
	if len(in.ahead) > 0 {
		*r, in.ahead = in.ahead[0], in.ahead[1:]
		return nil
	}
	in.ahead = nil
	if in.err != nil {
		return in.err
	}
	return in.reader.Read(r)
}

func (in *input) close() error {
	if in.release != nil {
		in.release()
	}
	if in.file == nil {
		return nil
	}
	return in.file.Close()
}
