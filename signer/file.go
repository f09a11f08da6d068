package signer

import (
	"context"
	"errors"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// A ZoneFile is a zone file that has been read and found valid.
type ZoneFile struct {
	path  string
	zone  *zonefile.Zone
	start *Algorithm // see [ZoneFile.WithDNSSEC]
	// followed says that it came from a primary, which decides whether it is signed.
	followed bool
	notes    []keyspace.Edit // to commit with it
}

// ReadZoneFile reads a zone file and those that it includes. If origin is empty,
// it comes from the file's SOA record, its $ORIGIN or its own name. The error
// lists every fault, by file and line.
func ReadZoneFile(path, origin string) (*ZoneFile, error) {
	zone, err := zonefile.Read(path, zonefile.Options{Origin: origin})
	if err != nil {
		return nil, err
	}
	return &ZoneFile{path: path, zone: zone}, nil
}

// Origin returns the zone's name, absolute and in lower case.
func (f *ZoneFile) Origin() string { return f.zone.Origin }

// Records returns how many records the file holds.
func (f *ZoneFile) Records() int { return f.zone.Records }

// Digest identifies the file's records, whatever its name, comments and layout.
func (f *ZoneFile) Digest() keyspace.Hash { return f.zone.Digest }

// Warnings returns what was repaired or skipped, as "file:line: message".
func (f *ZoneFile) Warnings() []string {
	warnings := make([]string, len(f.zone.Warnings))
	for i, w := range f.zone.Warnings {
		warnings[i] = w.String()
	}
	return warnings
}

// edit returns what makes the DNS data in tree equal to the file.
func (f *ZoneFile) edit(tree keyspace.Tree) (zoneEdit, error) {
	edits, err := replace(tree, rrset.Spans(), f.zone.Entries)
	return zoneEdit{origin: f.Origin(), tree: tree, edits: edits, whole: true, followed: f.followed, start: f.start}, err
}

// Plan returns what [Signer.Apply] would do with a file. It changes nothing,
// and needs no key.
func (s *Signer) Plan(ctx context.Context, file *ZoneFile) (Result, error) {
	result := Result{Name: file.Origin()}
	var tree keyspace.Tree
	zone, err := s.client.Zone(ctx, file.Origin(), linearizable)
	if result.Created = errors.Is(err, client.ErrNoZone); !result.Created {
		if err != nil {
			return Result{}, err
		}
		state, err := s.client.Read(ctx, zone.Keyspace, linearizable, dnssec.WholeSpans()...)
		if err != nil {
			return Result{}, err
		}
		result.Keyspace, result.Version, tree = zone.Keyspace, state.Version(), state.Tree()
	}
	edit, err := file.edit(tree)
	if err != nil {
		return Result{}, err
	}
	if result.Created {
		if edit.removed, err = readRemoved(ctx, s.client, file.Origin()); err != nil {
			return Result{}, err
		}
	}
	finished, err := edit.plan()
	if err != nil {
		return Result{}, err
	}
	return file.describePlan(result, finished), nil
}

func (f *ZoneFile) describePlan(result Result, finished finishedEdit) Result {
	result.Changed = len(finished.edits) > 0
	if finished.signing != signingOff {
		result.Ignored = dnssec.CountOwned(f.Origin(), f.zone.Entries)
	}
	return finished.describe(result)
}
