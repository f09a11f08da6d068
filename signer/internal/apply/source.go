package apply

import (
	"fmt"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/patch"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// This file has what a [File] knows of merging, which package merge does.

// A Side is the one that wins a conflict.
type Side string

// With NoSide, a conflict is an error.
const (
	NoSide   Side = ""
	FileSide Side = "file"
	ZoneSide Side = "zone"
)

// WithMerge returns a file that is merged into its zone.
func (f *File) WithMerge(prefer Side) *File {
	merged := *f
	merged.prefer = &prefer
	return &merged
}

// WithSource returns a file with another source than its own name.
func (f *File) WithSource(name string) *File {
	named := *f
	named.source = base.Source(name)
	named.named = true
	return &named
}

// Merges reports whether the file came from [File.WithMerge].
func (f *File) Merges() bool { return f.prefer != nil }

// Prefer returns what [File.WithMerge] was given.
func (f *File) Prefer() Side { return *f.prefer }

// Source returns the name under which a zone remembers the file.
func (f *File) Source() base.Source { return f.source }

// SourceIsNamed reports whether the file came from [File.WithSource].
func (f *File) SourceIsNamed() bool { return f.named }

// CheckSource says why the file's source or preference cannot be used.
func (f *File) CheckSource() error {
	switch {
	case f.Merges() && f.Prefer() != NoSide && f.Prefer() != FileSide && f.Prefer() != ZoneSide:
		return fmt.Errorf("a merge can prefer the file or the zone, not %.20q", f.Prefer())
	case f.Merges() && f.piped && !f.named, f.named && f.source == "":
		return fmt.Errorf("a zone cannot remember %s by its name: give it one with --source", f.path)
	}
	return author.CheckText("", string(f.source))
}

// Candidate returns the file's digests, which are computed once.
func (f *File) Candidate() *patch.Candidate { return (*f.candidate)() }

// Export returns what a source remembers of the file's export comment, if it has a sound one.
func (f *File) Export() base.Digest {
	stamp, _ := f.zone.Stamp()
	return patch.ExportOf(stamp)
}

// Presigned reports whether the file brings signatures.
func (f *File) Presigned() bool {
	soa := zoneedit.SOASpan(f.Origin())
	for _, e := range f.zone.Entries {
		if soa.Contains(e.Key) {
			parsed, _ := zoneedit.ParseSOA(e.Value)
			return parsed.Signed
		}
	}
	return false
}

// rebase returns a patch that keeps the base of a replacing file's source from going stale.
// It changes nothing if the source has never merged. The tree must hold all of the base.
func (f *File) rebase(tree keyspace.Tree) (*patch.Patch, error) {
	p := &patch.Patch{Origin: f.Origin(), Start: f.start, Source: f.source}
	head, hasBase, err := f.source.Head(tree)
	if !hasBase || err != nil {
		return p, err
	}
	changed, err := f.Candidate().CompareStored(tree, f.source, f.Candidate().Differing(&head))
	p.Remember(changed)
	p.Export = f.Export()
	return p, err
}

// A Patcher returns the patch to make to a whole zone, and warnings. It runs again after each conflict.
type Patcher func(*keyspace.State) (*patch.Patch, []string, error)

// WithPatcher returns a file whose zone is patched, in place of being made equal to it.
func (f *File) WithPatcher(p Patcher) *File {
	patched := *f
	patched.patcher = &p
	patched.original = f
	return &patched
}

// Original undoes [File.WithPatcher].
func (f *File) Original() *File {
	if f.original == nil {
		return f
	}
	return f.original
}
