package signer

// This file keeps a removed zone's serial from going back when the zone returns.

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

// readSOA reads the SOA and policy in a zone's keyspace, which need not be served.
func readSOA(ctx context.Context, c *client.Client, origin string, id keyspace.ID) (*keyspace.State, error) {
	key, err := rrset.Key(origin, dns.TypeSOA)
	if err != nil {
		return nil, err
	}
	return c.Read(ctx, id, linearizable, keyspace.Key(key), keyspace.PolicySpan())
}

// storedSerial returns the serial of a zone's SOA, if it has one.
func storedSerial(origin string, tree keyspace.Tree) (serial.Mark, error) {
	key, err := rrset.Key(origin, dns.TypeSOA)
	if err != nil {
		return serial.Mark{}, err
	}
	value, _, err := tree.Get(key)
	soa, ok := parseSOA(value)
	return serial.Mark{Set: ok, Serial: soa.serial}, err
}

// removedNote returns the note of a zone's serial, if it has one.
func removedNote(origin string, tree keyspace.Tree) ([]keyspace.Edit, error) {
	last, err := storedSerial(origin, tree)
	if err != nil || !last.Set {
		return nil, err
	}
	return []keyspace.Edit{serial.Removed(origin).Edit(last.Serial, nil)}, nil
}

// directoryNote is removedNote for the directory. Anybody can read that, so for a
// private zone the error is [keyspace.ErrPrivate].
func directoryNote(ctx context.Context, c *client.Client, origin string, id keyspace.ID) ([]keyspace.Edit, error) {
	state, err := readSOA(ctx, c, origin, id)
	if err != nil {
		return nil, err
	}
	if state.Private() {
		return nil, keyspace.ErrPrivate
	}
	return removedNote(origin, state.Tree())
}

// readRemoved returns the last serial of a zone that was removed and is not back.
func readRemoved(ctx context.Context, c *client.Client, origin string) (serial.Mark, error) {
	note := serial.Removed(origin)
	directory, err := c.Directory(ctx, linearizable, note.Span(), keyspace.ZoneSpans(origin)[0])
	if err != nil {
		return serial.Mark{}, err
	}
	_, bound, err := directory.Zone(origin)
	if err != nil || bound {
		return serial.Mark{}, err
	}
	return note.Read(directory.Tree())
}

// checkReturning refuses to serve a removed zone from a keyspace with a lower
// serial, such as that of the owner before last.
func checkReturning(ctx context.Context, c *client.Client, origin string, id keyspace.ID) error {
	removed, err := readRemoved(ctx, c, origin)
	if err != nil || !removed.Set {
		return err
	}
	state, err := readSOA(ctx, c, origin, id)
	if err != nil {
		return err
	}
	stored, err := storedSerial(origin, state.Tree())
	if err != nil || !stored.Set || !serial.After(removed.Serial, stored.Serial) {
		return err
	}
	return fmt.Errorf("zone %s was removed at serial %d, and keyspace %s has %d, which secondaries would ignore: "+
		"have its owner apply a file with a greater serial, then admit it again",
		origin, removed.Serial, id, stored.Serial)
}

// lastRemoved returns the serial that a zone must pass to come back, if any.
func (z zoneEdit) lastRemoved() (serial.Mark, error) {
	stored, err := storedSerial(z.origin, z.tree)
	if err != nil || stored.Set {
		return z.removed, err
	}
	private, err := serial.Removed(z.origin).Read(z.tree)
	if private.Set && (!z.removed.Set || serial.After(private.Serial, z.removed.Serial)) {
		return private, nil
	}
	return z.removed, err
}

// resume gives a planned edit the serial that follows a removed zone's last.
func (z zoneEdit) resume(f finishedEdit, last uint32) (finishedEdit, error) {
	key, err := rrset.Key(z.origin, dns.TypeSOA)
	if err != nil {
		return finishedEdit{}, err
	}
	isSOA := func(e keyspace.Edit) bool { return bytes.Equal(e.Key, key) }
	edits := slices.Clone(f.edits)
	if !slices.ContainsFunc(edits, isSOA) {
		// The keyspace was not emptied, and the file is the same.
		soa, stored, err := nextSOA(z.origin, z.tree, 1)
		if err != nil {
			return finishedEdit{}, err
		}
		if stored.signed && f.signing == signingOff {
			return z.warnPresigned(f, last), nil
		}
		edits = append(edits, soa)
	}
	soa := &edits[slices.IndexFunc(edits, isSOA)]
	if wanted, _ := parseSOA(soa.Value); wanted.signed && f.signing == signingOff {
		return z.warnPresigned(f, last), nil
	}
	f.serial = serial.Next(last)
	soa.Value = withSerial(soa.Value, f.serial)
	f.edits = edits
	if slices.ContainsFunc(f.diff.edits, isSOA) {
		f.diff.edits = edits
	}
	return f, nil
}

func (z zoneEdit) warnPresigned(f finishedEdit, last uint32) finishedEdit {
	f.warnings = append(f.warnings, fmt.Sprintf(
		"zone %s was removed at serial %d and comes back presigned at %d, so secondaries will keep what they have: "+
			"sign it with a greater serial, and apply that", z.origin, last, f.serial))
	return f
}
