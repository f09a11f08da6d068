// Package zonefile reads and writes DNS master files (RFC 1035 §5).
//
// A file that BIND loads gives the same records here. The usual faults of
// provider exports are repaired, each with a warning, and whatever is left is
// reported at once, with files and lines. docs/reference/zone-files.md has the rules.
//
// Reading takes three steps: a walker splits the text into entries and follows
// directives, a reader turns entries into wire-format records, and an assembler
// sorts those into RRsets and checks how they stand together.
package zonefile

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/loko-dns/loko/keyspace"
)

// DigestKey is the entry in which a zone notes the [Zone.Digest] of the last file
// that anybody applied to it.
const DigestKey = "szonefile"

// Options adjusts how a file is read.
type Options struct {
	// Origin is the zone's name, as a user would type it. If it is empty, the
	// name comes from the file's SOA record, its $ORIGIN or its own name.
	Origin string
	// Locate, unless it is nil, gives the path of a file that $INCLUDE names.
	Locate func(name string) string
}

// A Zone is the contents of a zone file.
type Zone struct {
	Origin   string           // absolute and in lower case
	Entries  []keyspace.Entry // one for each RRset, sorted by key
	Records  int              // without duplicates, and with RRSIGs
	Warnings []Problem
	Digest   [sha256.Size]byte // of Entries, so blind to comments and layout
	// Supplied has the types of the apex's RRsets that the file lacks, and that were made up for it.
	Supplied []uint16

	stamps []string
	kept   []keptRecord
}

// Read reads a zone file and the files that it includes. Faults in their
// contents are returned together, as an *Error.
func Read(path string, o Options) (*Zone, error) {
	zone, err := read(path, o, lenient)
	if err != nil {
		return nil, err
	}
	return zone, nil
}

// A mode says whose rules a file is read by.
type mode int

const (
	lenient mode = iota // those of [Read]
	strict              // of [Check]
	former              // of [FormerDigest]
)

// read may return, with an error, as much of a zone as it has found.
func read(path string, o Options, m mode) (*Zone, error) {
	src, err := load(path, maxText)
	if err != nil {
		return nil, err
	}
	src.locate = o.Locate
	if strings.TrimSpace(src.text) == "" {
		return nil, fmt.Errorf("%s is empty", path)
	}
	if err := checkTransfer(src); err != nil {
		return nil, err
	}
	if err := checkSize(src); err != nil {
		return nil, err
	}
	origin, err := findOrigin(src, o.Origin)
	if err != nil {
		return nil, err
	}
	r := newReader(src, origin)
	r.report.strict = m == strict
	r.former = m == former
	r.exported = m != strict && formerExport.MatchString(src.text)
	r.read()
	if r.report.stopped {
		return nil, r.report.err()
	}
	r.records.sort()
	r.checkApex()
	zone := assemble(origin.name, r.records, r.report)
	zone.Warnings = r.report.allWarnings()
	if err := r.report.err(); err != nil {
		return zone, err
	}
	if zone.Records == 0 {
		return nil, fmt.Errorf("%s holds no records", path)
	}
	zone.Digest = digest(zone.Entries)
	zone.Supplied = r.supplied
	zone.kept = r.kept
	zone.stamps = findStamps(src.text)
	return zone, nil
}

func digest(entries []keyspace.Entry) [sha256.Size]byte {
	h := sha256.New()
	var buf []byte
	for _, e := range entries {
		buf = append(binary.AppendUvarint(buf[:0], uint64(len(e.Key))), e.Key...)
		buf = append(binary.AppendUvarint(buf, uint64(len(e.Value))), e.Value...)
		h.Write(buf)
	}
	return [sha256.Size]byte(h.Sum(nil))
}
