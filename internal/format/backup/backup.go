// Package backup is the format of a backup file, which docs/reference/backup.md sets out.
package backup

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"

	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
)

const (
	magic = "loko backup\n"
	// format 2 adds the heads before each snapshot.
	format = 2
)

// Each snapshot follows one of these, and its keyspace's ID.
const (
	tagDirectory = iota // the last snapshot, which only the checksum follows
	tagKeyspace
	tagLarge   // not a snapshot: see [Writer.AddLarge]
	tagOmitted // an ID alone: see [Writer.Omit]
	tagLineage // a chain of heads: see [Writer.AddLineage]
)

// A Writer writes a backup, one keyspace at a time.
type Writer struct {
	out *bufio.Writer // keeps the first error
	sum hash.Hash
}

// NewWriter begins a backup.
func NewWriter(w io.Writer) *Writer {
	b := &Writer{out: bufio.NewWriter(w), sum: sha256.New()}
	_, _ = b.summed().Write(append([]byte(magic), format))
	return b
}

func (w *Writer) summed() io.Writer { return io.MultiWriter(w.out, w.sum) }

// Add writes a whole state, which supersedes any earlier one of its keyspace.
func (w *Writer) Add(s *keyspace.State) error { return w.write(tagKeyspace, s) }

// AddLineage writes the heads that led to a state, which supersede any earlier
// ones of its keyspace.
func (w *Writer) AddLineage(id keyspace.ID, chain lineage.Chain) {
	_, _ = w.summed().Write(chain.Append(append([]byte{tagLineage}, id[:]...)))
}

// Omit records that a keyspace was left out on purpose: it is private, or the proxy held no copy.
func (w *Writer) Omit(id keyspace.ID) {
	_, _ = w.summed().Write(append([]byte{tagOmitted}, id[:]...))
}

// Finish ends the backup with the directory that says which keyspaces count.
func (w *Writer) Finish(d keyspace.Directory) error {
	if err := w.write(tagDirectory, d.State); err != nil {
		return err
	}
	_, _ = w.out.Write(w.sum.Sum(nil))
	return w.out.Flush()
}

func (w *Writer) write(tag byte, s *keyspace.State) error {
	id := s.ID()
	_, _ = w.summed().Write(append([]byte{tag}, id[:]...))
	_, err := s.WriteTo(w.summed())
	return err
}

// Contents is a directory, and the keyspaces that it admits and that have been written.
type Contents struct {
	Directory keyspace.Directory
	States    map[keyspace.ID]*keyspace.State
	// Omitted lists the keyspaces that were left out.
	Omitted []keyspace.ID

	chains map[keyspace.ID]lineage.Chain
}

// Lineage returns the heads that lead to one of the backup's states, as far as it has them.
func (c Contents) Lineage(s *keyspace.State) lineage.Chain { return c.chains[s.ID()].From(s.Head()) }

// Read reads and verifies a whole backup. Its large values go to spool, for [Unspool].
func Read(from io.Reader, spool io.Writer) (Contents, error) {
	in, sum := bufio.NewReader(from), sha256.New()
	r := io.TeeReader(in, sum)
	var header [len(magic) + 1]byte
	if _, err := io.ReadFull(r, header[:]); err != nil || string(header[:len(magic)]) != magic {
		return Contents{}, errors.New("this is not a LOKO backup, as `loko backup` makes; " +
			"for a backup of keys, use `loko key restore`")
	}
	if v := header[len(magic)]; v == 0 || v > format {
		return Contents{}, fmt.Errorf("the backup has format %d, so it was %w", v, keyspace.ErrUnsupported)
	}
	c, err := readItems(r, spool)
	if err == nil {
		if end, _ := io.ReadAll(io.LimitReader(in, sha256.Size+1)); !bytes.Equal(end, sum.Sum(nil)) {
			err = errors.New("it does not end in its checksum")
		}
	}
	if err == nil {
		err = c.trim()
	}
	if err != nil {
		return Contents{}, fmt.Errorf("the backup is cut short or altered: use another: %w", err)
	}
	return c, nil
}

// readItems reads up to and including the directory.
func readItems(r io.Reader, spool io.Writer) (Contents, error) {
	c := Contents{States: map[keyspace.ID]*keyspace.State{}, chains: map[keyspace.ID]lineage.Chain{}}
	for c.Directory.State == nil {
		if err := c.readItem(r, spool); err != nil {
			return Contents{}, err
		}
	}
	return c, nil
}

func (c *Contents) readItem(r io.Reader, spool io.Writer) error {
	tag, err := readByte(r)
	if err != nil {
		return err
	}
	if tag == tagLarge {
		return checkLarge(io.TeeReader(r, spool))
	}
	var id keyspace.ID
	if _, err := io.ReadFull(r, id[:]); err != nil {
		return err
	}
	switch tag {
	case tagOmitted:
		c.Omitted = append(c.Omitted, id)
	case tagLineage:
		c.chains[id], err = lineage.Read(r, id)
	case tagKeyspace:
		c.States[id], err = keyspace.ReadState(r, id)
	case tagDirectory:
		c.Directory.State, err = keyspace.ReadState(r, id)
	default:
		err = keyspace.ErrMalformed
	}
	return err
}

// trim drops what was expelled while the backup was made, and checks that no
// zone is missing, which a checksum that anyone can compute does not show.
func (c Contents) trim() error {
	for id := range c.States {
		if _, admitted, _ := c.Directory.Admission(id); !admitted { // the directory is whole
			delete(c.States, id)
		}
	}
	zones, _ := view.AllZones(c.Directory)
	for origin, id := range zones {
		if c.States[id] == nil && !slices.Contains(c.Omitted, id) {
			return fmt.Errorf("it lacks zone %s", origin)
		}
	}
	return nil
}
