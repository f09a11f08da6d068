package apply

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/aliasedit"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/patch"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// A File is a zone file that has been read and found valid.
type File struct {
	path  string
	zone  *zonefile.Zone
	start *zoneedit.Algorithm // see [File.WithDNSSEC]
	// followed says that it came from a primary, which decides whether it is signed.
	followed bool
	// addresses is set if it may have those that its ALIAS records stand for.
	addresses aliasedit.Kind

	source base.Source
	named  bool  // the source was asked for by name
	piped  bool  // so its name says nothing of what it holds
	prefer *Side // nil unless it is merged

	// These are pointers to keep a File comparable, as it was released.
	notes     *[]keyspace.Edit // committed with it
	candidate *func() *patch.Candidate
	patcher   *Patcher
	original  *File
}

// Read reads a zone file and those that it includes. If origin is empty,
// it comes from the file's SOA record, its $ORIGIN or its own name. The error
// lists every fault, by file and line.
func Read(path, origin string) (*File, error) {
	zone, err := zonefile.Read(path, zonefile.Options{Origin: origin})
	if err != nil {
		return nil, err
	}
	return &File{
		path: path, zone: zone, notes: new([]keyspace.Edit),
		source:    base.Source(author.Printable(filepath.Base(path), author.MaxSource)),
		piped:     isPiped(path),
		candidate: new(sync.OnceValue(func() *patch.Candidate { return patch.NewCandidate(zone) })),
	}, nil
}

func isPiped(path string) bool {
	info, err := os.Stat(path)
	return err != nil || !info.Mode().IsRegular() || path == "/dev/stdin" || filepath.Dir(path) == "/dev/fd"
}

// Planned returns a file that makes the changes of a patch, if they still fit.
func Planned(p *patch.Patch) *File {
	file := &File{
		path: "the plan", zone: &zonefile.Zone{Origin: p.Origin}, start: p.Start, source: p.Source,
		notes: new([]keyspace.Edit),
	}
	return file.WithPatcher(func(state *keyspace.State) (*patch.Patch, []string, error) {
		return p, nil, p.Check(state.Tree())
	})
}

// Transferred returns a primary's zone as a file, with notes to commit beside it.
func Transferred(zone *zonefile.Zone, notes ...keyspace.Edit) *File {
	return &File{path: "the transferred zone", zone: zone, followed: true, addresses: aliasedit.Transferred, notes: &notes}
}

// Assembled returns a zone that came from no file, with notes to commit beside it.
func Assembled(zone *zonefile.Zone, notes ...keyspace.Edit) *File {
	return &File{path: "zone " + zone.Origin, zone: zone, addresses: aliasedit.Restoring, notes: &notes}
}

// Zone returns what the file holds.
func (f *File) Zone() *zonefile.Zone { return f.zone }

// Path returns where the file was read from.
func (f *File) Path() string { return f.path }

// Start returns what [File.WithDNSSEC] was given, if it was.
func (f *File) Start() *zoneedit.Algorithm { return f.start }

// Note returns the edit which records that this file was applied last.
func (f *File) Note() keyspace.Edit { return keyspace.Edit{Key: digestKey, Value: f.zone.Digest[:]} }

// Origin returns the zone's name, absolute and in lower case.
func (f *File) Origin() string { return f.zone.Origin }

// WithDNSSEC returns a file whose applying also turns signing on, in place of
// any signatures that it brings. Once on, signing stays on without this.
func (f *File) WithDNSSEC(a zoneedit.Algorithm) *File {
	signed := *f
	signed.start = &a
	return &signed
}

// checkAdded is for records that did not come by the reader of zone files, which checks its own.
func (f *File) checkAdded(z zoneedit.Edit) error {
	for _, e := range z.Edits {
		stored, _, err := z.Tree.Get(e.Key)
		if err == nil {
			err = zonefile.CheckAdded(e.Key, stored, e.Value)
		}
		if err != nil && (!f.followed || !errors.Is(err, zonefile.ErrObsolete)) {
			return fmt.Errorf("%s has a record that BIND refuses: %w", f.path, err)
		}
	}
	return nil
}

// edit returns the change that the file makes to a state's records, and a patch with that to its base.
func (f *File) edit(state *keyspace.State) (z zoneedit.Edit, p *patch.Patch, err error) {
	z = zoneedit.Edit{
		Origin: f.Origin(), Tree: state.Tree(), Head: state.Head(), Whole: true, Followed: f.followed, Start: f.start,
	}
	if err := f.zone.CheckKept(state.Tree()); err != nil {
		return z, nil, err
	}
	if f.patcher != nil {
		if p, z.Warnings, err = (*f.patcher)(state); err == nil {
			z.Edits = p.Records()
			err = f.checkAdded(z)
		}
		return z, p, err
	}
	z.Addresses = cmp.Or(f.addresses, aliasedit.Replacing)
	z.Edits, err = draft.Replace(state.Tree(), rrset.Spans(), f.zone.Entries)
	if err == nil && f.followed {
		err = f.checkAdded(z)
	}
	if err != nil {
		return z, nil, err
	}
	p, err = f.rebase(state.Tree())
	return z, p, err
}

// Plan returns what replacing a zone with a file would do.
func (s *Service) Plan(ctx context.Context, file *File) (report.Result, error) {
	result, _, err := s.PlanPatch(ctx, file)
	return result, err
}

// PlanPatch is [Service.Plan], and also returns a patch with all but the records.
func (s *Service) PlanPatch(ctx context.Context, file *File) (report.Result, *patch.Patch, error) {
	result := report.Result{Name: file.Origin()}
	state := keyspace.Empty(keyspace.ID{})
	zone, err := s.Client.Zone(ctx, file.Origin(), commit.Linearizable)
	result.Created = errors.Is(err, client.ErrNoZone)
	if !result.Created {
		if err != nil {
			return report.Result{}, nil, err
		}
		spans := slices.Concat(dnssec.WholeSpans(), file.source.WholeSpans(), []keyspace.Span{alias.IndexSpan()})
		if state, err = s.Client.Read(ctx, zone.Keyspace, commit.Linearizable, spans...); err != nil {
			return report.Result{}, nil, err
		}
		result.Keyspace, result.Version = zone.Keyspace, state.Version()
	}
	edit, p, err := file.edit(state)
	if err = errors.Join(err, file.CheckSource()); err != nil {
		return report.Result{}, nil, err
	}
	if result.Created {
		if edit.Removed, err = directory.ReadRemoved(ctx, s.Client, file.Origin()); err != nil {
			return report.Result{}, nil, err
		}
	}
	edit.Resolving = s.Finisher.Resolving
	finished, err := edit.Plan()
	if err == nil {
		finished, err = edit.WarnOfValidity(finished, s.Finisher.Now())
	}
	if err != nil {
		return report.Result{}, nil, err
	}
	p.Keyspace = result.Keyspace
	result.Warnings = s.warnOfOthers(ctx, file, result.Keyspace, result.Version, finished.Diff)
	return file.DescribePlan(result, finished), p, nil
}

// DescribePlan adds to a result what the file would do.
func (f *File) DescribePlan(result report.Result, finished zoneedit.Finished) report.Result {
	result.Changed = len(finished.Edits) > 0
	if finished.Signing != zoneedit.SigningOff {
		result.Ignored = dnssec.CountOwned(f.Origin(), f.zone.Entries)
	}
	return finished.Describe(result)
}
