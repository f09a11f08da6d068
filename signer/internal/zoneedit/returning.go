package zoneedit

import (
	"fmt"
	"slices"

	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/keyspace"
)

// This file keeps a removed zone's serial from going back when the zone returns.

// lastRemoved returns the serial that a zone must pass to come back, if any.
func (z Edit) lastRemoved() (serial.Mark, error) {
	stored, err := StoredSerial(z.Origin, z.Tree)
	if err != nil || stored.Set {
		return z.Removed, err
	}
	private, err := serial.Removed(z.Origin).Read(z.Tree)
	if private.Set && (!z.Removed.Set || serial.After(private.Serial, z.Removed.Serial)) {
		return private, nil
	}
	return z.Removed, err
}

// resume gives a planned edit the serial that follows a removed zone's last.
func (z Edit) resume(f Finished, last uint32) (Finished, error) {
	span := SOASpan(z.Origin)
	isSOA := func(e keyspace.Edit) bool { return span.Contains(e.Key) }
	edits := slices.Clone(f.Edits)
	if !slices.ContainsFunc(edits, isSOA) {
		// The keyspace was not emptied, and the file is the same.
		soa, stored, err := NextSOA(z.Origin, z.Tree, 1)
		if err != nil {
			return Finished{}, err
		}
		if stored.Signed && f.Signing == SigningOff {
			return z.warnPresigned(f, last), nil
		}
		edits = append(edits, soa)
	}
	soa := &edits[slices.IndexFunc(edits, isSOA)]
	if wanted, _ := ParseSOA(soa.Value); wanted.Signed && f.Signing == SigningOff {
		return z.warnPresigned(f, last), nil
	}
	f.Serial = serial.Next(last)
	soa.Value = WithSerial(soa.Value, f.Serial)
	f.Edits = edits
	if slices.ContainsFunc(f.Diff.Edits, isSOA) {
		f.Diff.Edits = edits
	}
	return f, nil
}

func (z Edit) warnPresigned(f Finished, last uint32) Finished {
	f.Warnings = append(f.Warnings, fmt.Sprintf(
		"zone %s was removed at serial %d and comes back presigned at %d, so secondaries will keep what they have: "+
			"sign it with a greater serial, and apply that", z.Origin, last, f.Serial))
	return f
}
