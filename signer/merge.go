package signer

import (
	"context"
	"io"

	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/merge"
	"github.com/loko-dns/loko/signer/internal/patch"
)

// ErrMergeConflict means that a file and its zone were changed in ways that cannot both stand.
// The error names the records and both authors.
var ErrMergeConflict = merge.ErrConflict

// A Preference says which side wins the conflicts of a merge.
type Preference string

// With PreferNeither, a conflict fails the merge.
const (
	PreferNeither = Preference(apply.NoSide)
	PreferFile    = Preference(apply.FileSide)
	PreferZone    = Preference(apply.ZoneSide)
)

// WithMerge returns a file that [Signer.Apply] merges into its zone, and [Signer.Plan] plans so.
// Only what has changed since its source last merged is taken up, and the rest of the zone
// stays as others have left it. An editor may merge, within its grant.
func (f *ZoneFile) WithMerge(prefer Preference) *ZoneFile {
	return (*ZoneFile)((*apply.File)(f).WithMerge(apply.Side(prefer)))
}

// WithSource returns a file that its zone remembers by a name, in place of the last element of
// its path. Only such a file may remove records that another author merged from its source.
func (f *ZoneFile) WithSource(name string) *ZoneFile {
	return (*ZoneFile)((*apply.File)(f).WithSource(name))
}

// Presigned reports whether the file brings DNSSEC signatures. It then merges only into a zone
// that is signed here, and without them.
func (f *ZoneFile) Presigned() bool { return (*apply.File)(f).Presigned() }

// RecordBase makes a file the base of its source, and changes no record. It is for a file that was
// applied in another way, and is to be merged from now on. A source that has a base keeps it,
// unless the file is the last that anybody applied to the zone.
func (s *Signer) RecordBase(ctx context.Context, file *ZoneFile) error {
	return s.merging.RecordBase(ctx, (*apply.File)(file))
}

// WritePlan is [Signer.Plan] for several files, and also writes a text for review and for
// [Signer.ApplyPlan].
func (s *Signer) WritePlan(ctx context.Context, w io.Writer, files ...*ZoneFile) ([]Result, error) {
	results, plan, err := s.merging.MakePlan(ctx, innerFiles(files))
	if err != nil {
		return nil, err
	}
	return convertAll(results, resultOf), plan.Write(w)
}

// ApplyPlan makes just the changes in a file from [Signer.WritePlan]. If an RRset that it touches
// has changed since, the error wraps [ErrStalePlan]. Every zone is checked before any is changed;
// atomic is as in [ApplyOptions].
func (s *Signer) ApplyPlan(ctx context.Context, path string, atomic bool) ([]Result, error) {
	plan, err := patch.ReadPlan(path)
	if err != nil {
		return nil, err
	}
	results, err := s.merging.ApplyPlan(ctx, plan, atomic)
	return s.listCreated(ctx, results), err
}
