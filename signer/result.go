package signer

import (
	"iter"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/report"
)

// A Result says what an edit did, or what a plan would do.
type Result struct {
	Name     string // the zone's origin, or the plain keyspace's name
	Keyspace keyspace.ID
	Version  uint64 // after the edit; for a plan, the version that it starts from
	Changed  bool
	Warnings []string

	// The rest is set for DNS edits only.
	Serial  uint32 // after the edit
	Diff    Diff
	Created bool // the zone was not served before
	Skipped bool // see [ApplyOptions.SkipUnchanged]
	// StartsSigning says that the edit turns DNSSEC signing on.
	StartsSigning bool
	// ReplacesKeys says that it keeps none of the DNSSEC keys that the zone or its file is signed
	// with, so that resolvers will reject the zone under its parent's DS. Ask before you apply that.
	ReplacesKeys bool
	// Ignored is, for a plan, how many of the file's records signing replaces.
	Ignored int
}

func resultOf(r report.Result) Result {
	return Result{
		Name:          r.Name,
		Keyspace:      r.Keyspace,
		Version:       r.Version,
		Changed:       r.Changed,
		Warnings:      r.Warnings,
		Serial:        r.Serial,
		Diff:          Diff{r.Diff},
		Created:       r.Created,
		Skipped:       r.Skipped,
		StartsSigning: r.StartsSigning,
		ReplacesKeys:  r.ReplacesKeys,
		Ignored:       r.Ignored,
	}
}

// public passes on what an edit returned.
func public(r report.Result, err error) (Result, error) { return resultOf(r), err }

// convertAll converts each element of a slice.
func convertAll[From, To any](all []From, convert func(From) To) (converted []To) {
	for _, one := range all {
		converted = append(converted, convert(one))
	}
	return converted
}

// A Diff is the records that an edit adds and removes. A record whose TTL
// changes is both. The serial's own advance is left out, and so is all that the
// owner's DNSSEC signing makes. Records are decoded
// only on demand, so the diff of a large zone costs nothing until it is read.
type Diff struct{ diff report.Diff }

// All yields each record and whether it is added rather than removed, RRset by
// RRset in canonical order, removals first.
func (d Diff) All() iter.Seq2[dns.RR, bool] {
	return d.diff.All()
}

// Added returns the records that are added.
func (d Diff) Added() []dns.RR {
	return d.diff.Collect(true)
}

// Removed returns the records that are removed.
func (d Diff) Removed() []dns.RR {
	return d.diff.Collect(false)
}

// Count returns how many records are added and removed.
func (d Diff) Count() (added, removed int) {
	return d.diff.Count()
}
