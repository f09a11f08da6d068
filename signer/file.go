package signer

import (
	"context"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// A ZoneFile is a zone file that has been read and found valid.
type ZoneFile apply.File

// ReadZoneFile reads a zone file and those that it includes. If origin is empty,
// it comes from the file's SOA record, its $ORIGIN or its own name. The error
// lists every fault, by file and line.
func ReadZoneFile(path, origin string) (*ZoneFile, error) {
	file, err := apply.Read(path, origin)
	return (*ZoneFile)(file), err
}

// Origin returns the zone's name, absolute and in lower case.
func (f *ZoneFile) Origin() string { return (*apply.File)(f).Zone().Origin }

// Records returns how many records the file holds.
func (f *ZoneFile) Records() int { return (*apply.File)(f).Zone().Records }

// Digest identifies the file's records, whatever its name, comments and layout.
func (f *ZoneFile) Digest() keyspace.Hash { return (*apply.File)(f).Zone().Digest }

// Warnings returns what was repaired or skipped, as "file:line: message".
func (f *ZoneFile) Warnings() []string {
	warnings := make([]string, len((*apply.File)(f).Zone().Warnings))
	for i, w := range (*apply.File)(f).Zone().Warnings {
		warnings[i] = w.String()
	}
	return warnings
}

// WithDNSSEC returns a file whose applying also turns signing on, in place of
// any signatures that it brings. Once on, signing stays on without this.
func (f *ZoneFile) WithDNSSEC(a Algorithm) *ZoneFile {
	return (*ZoneFile)((*apply.File)(f).WithDNSSEC(zoneedit.Algorithm(a)))
}

// Plan returns what [Signer.Apply] would do with a file. It changes nothing,
// and needs no key.
func (s *Signer) Plan(ctx context.Context, file *ZoneFile) (Result, error) {
	return public(s.merging.Plan(ctx, (*apply.File)(file)))
}

// ApplyOptions adjusts [Signer.Apply].
type ApplyOptions struct {
	// SkipUnchanged leaves a zone alone if its file has the same records as
	// the last file that anybody applied to it, and so keeps the edits made since.
	SkipUnchanged bool
	// Plans are results of [Signer.Plan]. A zone that has changed since its plan
	// is not applied, and the error wraps [ErrStalePlan].
	Plans []Result
	// Approve, unless it is nil, is shown the plan of each change just before that
	// is made, and again after a conflict. If it returns an error, the zone fails
	// with it. It is called for several zones at once.
	Approve func(file *ZoneFile, plan Result) error
	// Atomic changes all the zones or none, in one transaction. There may be up to
	// [keyspace.MaxTogether], and SkipUnchanged is not heeded.
	Atomic bool
}

// Apply makes each zone's records equal to its file, and returns a result for
// each file in order. Plain entries and policy stay as they are. A result warns of
// records that go and that others wrote; a file from [ZoneFile.WithMerge] keeps them.
//
// New zones need the operator's seed: one change admits them all, and one more
// binds them once they have contents. Each zone changes atomically. If some
// fail, the results of the others are returned with the error, those that were
// not applied have version 0, and applying again finishes the work.
func (s *Signer) Apply(ctx context.Context, o ApplyOptions, files ...*ZoneFile) ([]Result, error) {
	options := apply.Options{SkipUnchanged: o.SkipUnchanged, Atomic: o.Atomic}
	for _, plan := range o.Plans {
		options.Plans = append(options.Plans, report.Result{
			Name: plan.Name, Version: plan.Version, Created: plan.Created,
		})
	}
	if o.Approve != nil {
		options.Approve = func(f *apply.File, plan report.Result) error {
			return o.Approve((*ZoneFile)(f), resultOf(plan))
		}
	}
	results, err := s.merging.Apply(ctx, options, innerFiles(files)...)
	return s.listCreated(ctx, results), err
}

func innerFiles(files []*ZoneFile) []*apply.File {
	return convertAll(files, func(f *ZoneFile) *apply.File { return (*apply.File)(f) })
}
