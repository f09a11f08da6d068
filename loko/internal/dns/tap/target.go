package tap

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	dnstap "github.com/dnstap/golang-dnstap"
	framestream "github.com/farsightsec/golang-framestream"
)

const (
	// socketTimeout is how long a collector may stall before it is hung up on.
	socketTimeout = 2 * time.Second
	// maxSocketPath is what every system has room for.
	maxSocketPath = 103
	// startSize covers the frame that starts a stream and names its content.
	startSize = 64
)

// A Target is the path of a file, or "unix:" and that of a socket.
type Target string

func (t Target) socket() (path string, ok bool) { return strings.CutPrefix(string(t), "unix:") }

// Check reports a target that cannot be used. It changes nothing.
func (t Target) Check() error {
	path, socket := t.socket()
	if socket {
		if path == "" || len(path) > maxSocketPath {
			return fmt.Errorf("the path of a dnstap socket has 1 to %d bytes, as in unix:/run/dnstap.sock",
				maxSocketPath)
		}
		return nil
	}
	_, err := os.Stat(filepath.Dir(path))
	if err == nil {
		_, err = holdsStream(path)
	}
	if err != nil {
		return fmt.Errorf("cannot write dnstap: %w", err)
	}
	return nil
}

// holdsStream is false if there is no file or an empty one, and fails for
// anything but dnstap: a slip in a path must not move somebody's file.
func holdsStream(path string) (bool, error) {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return false, nil
	case err != nil:
		return false, err
	case !info.Mode().IsRegular():
		return false, fmt.Errorf("%s is not a plain file: name one, or a socket as unix:PATH", path)
	}
	f, err := os.Open(path)
	if err != nil {
		return false, err
	}
	defer f.Close()
	start, err := io.ReadAll(io.LimitReader(f, startSize))
	if len(start) > 0 && (start[0] != 0 || !bytes.Contains(start, dnstap.FSContentType)) {
		return false, fmt.Errorf("%s holds something else: name another file", path)
	}
	return len(start) > 0, err
}

// An output is one stream of frames.
type output struct {
	*framestream.Writer
	to io.WriteCloser
}

func (t Target) open(log *slog.Logger) (_ *output, err error) {
	var o output
	path, socket := t.socket()
	if socket {
		o.to, err = net.DialTimeout("unix", path, socketTimeout)
	} else if err = setAside(path, log); err == nil {
		o.to, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	}
	if err != nil {
		return nil, err
	}
	options := framestream.WriterOptions{
		ContentTypes:  [][]byte{dnstap.FSContentType},
		Bidirectional: socket,
		Timeout:       socketTimeout,
	}
	if o.Writer, err = framestream.NewWriter(o.to, &options); err != nil {
		return nil, errors.Join(err, o.to.Close())
	}
	return &o, nil
}

// setAside renames an earlier stream. Adding to it would hide the new one from
// most readers, which stop at the first end or at a frame that was cut short.
func setAside(path string, log *slog.Logger) error {
	if held, err := holdsStream(path); !held || err != nil {
		return err
	}
	stamped := path + time.Now().UTC().Format(".20060102T150405Z")
	aside := stamped
	for n := 2; ; n++ {
		if _, err := os.Lstat(aside); err != nil {
			break
		}
		aside = fmt.Sprint(stamped, "-", n)
	}
	err := os.Rename(path, aside)
	if err == nil {
		log.Info("kept the earlier dnstap file", "as", aside)
	}
	return err
}

// moved reports whether a file has been rotated: its name is free, or names an
// empty file. One with something in it may be another proxy's, and is left alone.
func (o *output) moved() bool {
	f, ok := o.to.(*os.File)
	if !ok {
		return false
	}
	info, err := os.Stat(f.Name())
	return errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0
}

func (o *output) close() error { return errors.Join(o.Close(), o.to.Close()) }
