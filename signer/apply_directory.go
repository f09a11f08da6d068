package signer

import (
	"context"
	"errors"
	"fmt"

	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/keyspace"
)

// admitJobs notes how the directory stands to each job, and returns a version
// of it that admits them all.
func (s *Signer) admitJobs(ctx context.Context, jobs []*job) (uint64, error) {
	spans := append(wholeDirectory(), serial.RemovedSpan())
	if len(jobs) <= maxNarrowReads {
		spans = nil
		for _, j := range jobs {
			spans = append(spans, keyspace.AdmissionSpan(j.id), keyspace.ZoneSpans(j.file.Origin())[0])
			spans = append(spans, serial.Removed(j.file.Origin()).Span())
		}
	}
	directory, err := s.client.Directory(ctx, linearizable, spans...)
	if err != nil {
		return 0, err
	}
	var edits []keyspace.Edit
	var newcomer *job
	for _, j := range jobs {
		var serving keyspace.ID
		if serving, j.bound, err = directory.Zone(j.file.Origin()); err != nil {
			return 0, err
		} else if j.bound && serving != j.id {
			return 0, s.notOwner(j.file.Origin())
		}
		if !j.bound {
			j.removed, err = serial.Removed(j.file.Origin()).Read(directory.Tree())
			if err != nil {
				return 0, err
			}
		}
		if _, j.admitted, err = directory.Admission(j.id); err != nil {
			return 0, err
		} else if !j.admitted {
			edits, newcomer = append(edits, admitData(j.id, j.file.Origin())), j
		}
	}
	if newcomer == nil {
		return directory.Version(), nil
	}
	admitted, err := s.putDirectory(ctx, edits...)
	if errors.Is(err, ErrNotOperator) {
		err = needsAdmission(newcomer.file.Origin(), newcomer.id)
	}
	return admitted.Version, err
}

// bindJobs makes the tree serve the new zones that were applied.
func (s *Signer) bindJobs(ctx context.Context, jobs []*job, results []Result) error {
	zones := make(map[string]keyspace.ID)
	var last *job
	for i, j := range jobs {
		if !j.bound && (results[i].Version > 0 || j.survived) {
			zones[j.file.Origin()], last = j.id, j
		}
	}
	if last == nil {
		return nil
	}
	if err := s.bind(ctx, zones); errors.Is(err, ErrNotOperator) {
		return fmt.Errorf("%w: zone %s is stored but not yet served: ask the operator to admit keyspace %s once more, now that it has contents",
			ErrNotOperator, last.file.Origin(), last.id)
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
