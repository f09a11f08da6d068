package apply

import (
	"context"
	"errors"
	"fmt"

	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
)

// admitJobs notes how the directory stands to each job, and returns a version
// of it that admits them all.
func (s *Service) admitJobs(ctx context.Context, jobs []*job) (uint64, error) {
	in := s.Finder.View()
	spans := append(directory.WholeSpans(), serial.RemovedSpan())
	if len(jobs) <= directory.MaxNarrowReads {
		spans = []keyspace.Span{in.Span()}
		for _, j := range jobs {
			spans = append(spans, keyspace.AdmissionSpan(j.key.ID), in.ZoneSpan(j.file.Origin()))
			spans = append(spans, serial.Removed(j.file.Origin()).Span())
		}
	}
	dir, err := s.Client.Directory(ctx, commit.Linearizable, spans...)
	if err != nil {
		return 0, err
	}
	var within view.View
	if in != view.Public {
		if within, err = in.Read(dir); err != nil {
			return 0, err
		}
	}
	var edits []keyspace.Edit
	var newcomer *job
	for _, j := range jobs {
		j.within = within
		var serving keyspace.ID
		if serving, j.bound, err = in.Zone(dir, j.file.Origin()); err != nil {
			return 0, err
		} else if j.bound && serving != j.key.ID {
			return 0, s.Finder.Keys.NotOwner(j.key.Qualified())
		}
		if !j.bound && in == view.Public {
			j.removed, err = serial.Removed(j.file.Origin()).Read(dir.Tree())
			if err != nil {
				return 0, err
			}
		}
		if _, j.admitted, err = dir.Admission(j.key.ID); err != nil {
			return 0, err
		} else if !j.admitted {
			edits = append(edits, directory.AdmitData(j.key.ID, j.key.Qualified()))
			newcomer = j
		}
	}
	if newcomer == nil {
		return dir.Version(), nil
	}
	admitted, err := s.Operator.Put(ctx, edits...)
	if errors.Is(err, keyring.ErrNotOperator) {
		err = directory.NeedsAdmission(newcomer.key.Qualified(), newcomer.key.ID)
	}
	return admitted.Version, err
}

// confine returns the edit, if any, that gives a zone the policy which its view calls for.
// It comes with the records, so no version of them is ever public, or sent to other regions.
func (j *job) confine(state *keyspace.State) ([]keyspace.Edit, error) {
	if j.within.Name == view.Public {
		return nil, nil
	}
	policy, err := state.Policy()
	if err != nil || j.within.Confine(policy) == policy {
		return nil, err
	}
	return []keyspace.Edit{j.within.Confine(policy).Edit()}, nil
}

// bindJobs makes the tree serve the new zones that were applied.
func (s *Service) bindJobs(ctx context.Context, jobs []*job, results []report.Result) error {
	zones := make(map[string]keyspace.ID)
	var last *job
	for i, j := range jobs {
		if !j.bound && (results[i].Version > 0 || j.survived) {
			zones[j.key.Qualified()] = j.key.ID
			last = j
		}
	}
	if last == nil {
		return nil
	}
	if err := s.Operator.Bind(ctx, zones); errors.Is(err, keyring.ErrNotOperator) {
		return fmt.Errorf("%w: zone %s is stored but not yet served: "+
			"ask the operator to admit keyspace %s once more, now that it has contents",
			keyring.ErrNotOperator, last.key.Qualified(), last.key.ID)
	} else if err != nil {
		return fmt.Errorf("new zones are stored but may not be served yet: apply them again: %w", err)
	}
	for i, j := range jobs {
		if !j.bound && results[i].Version > 0 {
			results[i].Created, results[i].Changed = true, true
		}
	}
	return nil
}
