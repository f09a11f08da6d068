package archive

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/keyspace"
)

// A segment file is named for its first version. It has the magic, the history of the
// version before that, and a frame for each consecutive version: the revision's length,
// the revision, its history, its version, and a checksum of all those.
const (
	magic       = "lokohis1"
	extension   = ".log"
	hashSize    = len(keyspace.Hash{})
	headerSize  = len(magic) + hashSize
	lengthSize  = 8
	tailSize    = 8 + crc32.Size
	trailerSize = hashSize + tailSize
	// blockSize is the least that a file takes on disk.
	blockSize = 4 << 10
)

var (
	crcTable   = crc32.MakeTable(crc32.Castagnoli)
	errDamaged = errors.New("it is cut short, or fails its checksum")
)

// A segment describes one file.
type segment struct {
	path        string
	first, last uint64
	previous    keyspace.Hash
	size        int64
	written     time.Time
}

func newSegment(folder string, first revision.Revision) (*segment, []byte) {
	head := first.Change.Head()
	s := &segment{
		path:  filepath.Join(folder, fmt.Sprintf("%020d%s", head.Version, extension)),
		first: head.Version, last: head.Version - 1, previous: head.Previous,
	}
	return s, append([]byte(magic), head.Previous[:]...)
}

// room is what the segment takes on disk.
func (s *segment) room() int64 { return (s.size + blockSize - 1) / blockSize * blockSize }

// A frame is one revision, still encoded.
type frame struct {
	encoded []byte
	history keyspace.Hash
}

func (f frame) revision(history keyspace.Hash) (revision.Revision, error) {
	return revision.ReadAncestor(bytes.NewReader(f.encoded), history)
}

func appendFrame(b []byte, r revision.Revision) []byte {
	start, head := len(b), r.Change.Head()
	history := head.History()
	b = r.Append(append(b, make([]byte, lengthSize)...))
	binary.BigEndian.PutUint64(b[start:], uint64(len(b)-start-lengthSize))
	b = binary.BigEndian.AppendUint64(append(b, history[:]...), head.Version)
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(b[start:], crcTable))
}

// parseFrames returns the frames that are whole and consecutive from a version on.
func parseFrames(b []byte, version uint64) (frames []frame) {
	for ; len(b) >= lengthSize+trailerSize; version++ {
		length := binary.BigEndian.Uint64(b)
		if length > uint64(len(b)-lengthSize-trailerSize) {
			break
		}
		trailer := b[lengthSize+length:][:trailerSize]
		checked := b[:lengthSize+int(length)+trailerSize-crc32.Size]
		tail := trailer[hashSize:]
		if binary.BigEndian.Uint64(tail) != version ||
			binary.BigEndian.Uint32(tail[8:]) != crc32.Checksum(checked, crcTable) {
			break
		}
		frames = append(frames, frame{b[lengthSize:][:length], keyspace.Hash(trailer)})
		b = b[len(checked)+crc32.Size:]
	}
	return frames
}

// read returns the segment's frames or, with an error, those before the damage.
func (s *segment) read() ([]frame, error) {
	content, err := os.ReadFile(s.path)
	if err != nil {
		return nil, err
	}
	frames := parseFrames(content[min(headerSize, len(content)):], s.first)
	if uint64(len(frames)) < s.last-s.first+1 {
		return frames, errDamaged
	}
	return frames, nil
}

// describe learns what a file holds from its two ends. If they make no sense, it reads all.
func describe(path string) (*segment, error) {
	first, err := strconv.ParseUint(strings.TrimSuffix(filepath.Base(path), extension), 10, 64)
	if err != nil || first == 0 {
		return nil, errDamaged
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	var header [headerSize]byte
	var tail [tailSize]byte
	if _, err := io.ReadFull(f, header[:]); err != nil || string(header[:len(magic)]) != magic {
		return nil, errDamaged
	}
	if _, err := f.ReadAt(tail[:], info.Size()-tailSize); err != nil {
		return nil, err
	}
	s := &segment{
		path: path, first: first, last: binary.BigEndian.Uint64(tail[:]),
		previous: keyspace.Hash(header[len(magic):]), size: info.Size(), written: info.ModTime(),
	}
	if s.last >= first && s.last-first < uint64(s.size)/uint64(trailerSize) {
		return s, nil
	}
	s.last = first
	frames, err := s.read()
	s.last = first + uint64(len(frames)) - 1
	return s, err
}

// write appends to the file, or makes it if the segment is empty.
func (s *segment) write(b []byte, sync bool) error {
	flags := os.O_WRONLY | os.O_APPEND
	if s.size == 0 {
		flags = os.O_WRONLY | os.O_CREATE | os.O_TRUNC
	}
	f, err := os.OpenFile(s.path, flags, 0o600)
	if err != nil {
		return err
	}
	n, err := f.Write(b)
	s.size += int64(n)
	if err == nil && sync {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}
