package apply

import (
	"context"
	"errors"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/draft"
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
	// notes are committed with it. The pointer keeps a File comparable, as it was released.
	notes *[]keyspace.Edit
}

// Read reads a zone file and those that it includes. If origin is empty,
// it comes from the file's SOA record, its $ORIGIN or its own name. The error
// lists every fault, by file and line.
func Read(path, origin string) (*File, error) {
	zone, err := zonefile.Read(path, zonefile.Options{Origin: origin})
	if err != nil {
		return nil, err
	}
	return &File{path: path, zone: zone, notes: new([]keyspace.Edit)}, nil
}

// Transferred returns a primary's zone as a file, with notes to commit beside it.
func Transferred(zone *zonefile.Zone, notes ...keyspace.Edit) *File {
	return &File{path: "the transferred zone", zone: zone, followed: true, notes: &notes}
}

// Zone returns what the file holds.
func (f *File) Zone() *zonefile.Zone { return f.zone }

// Origin returns the zone's name, absolute and in lower case.
func (f *File) Origin() string { return f.zone.Origin }

// WithDNSSEC returns a file whose applying also turns signing on, in place of
// any signatures that it brings. Once on, signing stays on without this.
func (f *File) WithDNSSEC(a zoneedit.Algorithm) *File {
	signed := *f
	signed.start = &a
	return &signed
}

// edit returns what makes the DNS data in tree equal to the file.
func (f *File) edit(tree keyspace.Tree) (zoneedit.Edit, error) {
	edits, err := draft.Replace(tree, rrset.Spans(), f.zone.Entries)
	return zoneedit.Edit{
		Origin: f.Origin(), Tree: tree, Edits: edits, Whole: true, Followed: f.followed, Start: f.start,
	}, err
}

// Plan does the work of Signer.Plan.
func (s *Service) Plan(ctx context.Context, file *File) (report.Result, error) {
	result := report.Result{Name: file.Origin()}
	var tree keyspace.Tree
	zone, err := s.Client.Zone(ctx, file.Origin(), commit.Linearizable)
	result.Created = errors.Is(err, client.ErrNoZone)
	if !result.Created {
		if err != nil {
			return report.Result{}, err
		}
		state, err := s.Client.Read(ctx, zone.Keyspace, commit.Linearizable, dnssec.WholeSpans()...)
		if err != nil {
			return report.Result{}, err
		}
		result.Keyspace, result.Version = zone.Keyspace, state.Version()
		tree = state.Tree()
	}
	edit, err := file.edit(tree)
	if err != nil {
		return report.Result{}, err
	}
	if result.Created {
		if edit.Removed, err = directory.ReadRemoved(ctx, s.Client, file.Origin()); err != nil {
			return report.Result{}, err
		}
	}
	finished, err := edit.Plan()
	if err != nil {
		return report.Result{}, err
	}
	return file.describePlan(result, finished), nil
}

func (f *File) describePlan(result report.Result, finished zoneedit.Finished) report.Result {
	result.Changed = len(finished.Edits) > 0
	if finished.Signing != zoneedit.SigningOff {
		result.Ignored = dnssec.CountOwned(f.Origin(), f.zone.Entries)
	}
	return finished.Describe(result)
}
