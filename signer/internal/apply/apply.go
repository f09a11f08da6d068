// Package apply is the way in for whole zones: files, and transfers from a primary.
package apply

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/signing"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// ErrStalePlan means that a zone has changed since it was planned.
var ErrStalePlan = errors.New("the plan is out of date")

// A Service applies and plans zone files.
type Service struct {
	Client    *client.Client
	Finder    *directory.Finder
	Operator  *directory.Operator
	Committer *commit.Committer
	Finisher  *zoneedit.Finisher
	Signing   *signing.Service
}

// Options is signer.ApplyOptions, where its fields are described.
type Options struct {
	SkipUnchanged bool
	Plans         []report.Result
	Approve       func(file *File, plan report.Result) error
	Atomic        bool
}

// maxConcurrentZones is enough for the root to commit zones in large groups.
const maxConcurrentZones = 128

var digestKey = []byte(zonefile.DigestKey)

// A job is one zone file on its way into the tree.
type job struct {
	file            *File
	key             keyring.Authority
	admitted, bound bool
	survived        bool        // the keyspace was thought new, but has records to lose
	removed         serial.Mark // see [zoneedit.Edit]
	plan            *report.Result
	approve         func(*File, report.Result) error
	finished        zoneedit.Finished // by the last attempt
}

// Apply does the work of Signer.Apply.
func (s *Service) Apply(ctx context.Context, o Options, files ...*File) ([]report.Result, error) {
	if len(files) == 0 {
		return nil, nil
	}
	if o.Atomic && len(files) > keyspace.MaxTogether {
		return nil, fmt.Errorf("%w: at most %d zones change atomically, not %d",
			keyspace.ErrTooLarge, keyspace.MaxTogether, len(files))
	}
	jobs, err := s.newJobs(ctx, files, o)
	if err != nil {
		return nil, err
	}
	admission, err := s.admitJobs(ctx, jobs)
	if err != nil {
		return nil, err
	}
	if o.Atomic {
		return s.applyAtomically(ctx, jobs, admission)
	}
	results := make([]report.Result, len(jobs))
	// A failure starts no more zones, but cancels none: that would leave their
	// outcomes unknown.
	group, failed := errgroup.WithContext(ctx)
	group.SetLimit(maxConcurrentZones)
	for i, j := range jobs {
		group.Go(func() (err error) {
			if failed.Err() != nil {
				return failed.Err()
			}
			if results[i], err = s.applyJob(ctx, j, admission, o.SkipUnchanged); err != nil {
				return fmt.Errorf("%s: %w", j.file.path, err)
			}
			return nil
		})
	}
	err = group.Wait()
	return results, errors.Join(err, s.bindJobs(ctx, jobs, results))
}

func (s *Service) newJobs(ctx context.Context, files []*File, o Options) ([]*job, error) {
	jobs := make([]*job, len(files))
	byOrigin := make(map[string]*job, len(files))
	for i, file := range files {
		if other := byOrigin[file.Origin()]; other != nil {
			return nil, fmt.Errorf("%s and %s both hold zone %s: give only one",
				other.file.path, file.path, file.Origin())
		}
		key, err := s.Finder.Authority(ctx, file.Origin())
		if err != nil {
			return nil, err
		}
		jobs[i] = &job{file: file, key: key, approve: o.Approve}
		byOrigin[file.Origin()] = jobs[i]
	}
	for _, plan := range o.Plans {
		if j := byOrigin[plan.Name]; j != nil {
			j.plan = &plan
		}
	}
	return jobs, nil
}

func (s *Service) applyJob(ctx context.Context, j *job, admission uint64, skipUnchanged bool) (report.Result, error) {
	note := j.note()
	p := j.share(admission)
	if skipUnchanged && j.admitted {
		state, err := s.Client.Read(ctx, j.key.ID, commit.Linearizable, commit.SpansOf(note)...)
		if err != nil {
			return report.Result{}, err
		}
		if last, _, err := state.Tree().Get(note.Key); err != nil {
			return report.Result{}, err
		} else if bytes.Equal(last, note.Value) && j.file.start != nil {
			result, err := s.Signing.Start(ctx, p.Target, *j.file.start)
			result.Skipped = !result.Changed
			return result, err
		} else if bytes.Equal(last, note.Value) {
			return report.Result{
				Name: j.file.Origin(), Keyspace: j.key.ID, Version: state.Version(), Skipped: true,
			}, nil
		}
	}
	result, err := s.Committer.Commit(ctx, p.Target, p.Spans, func(state *keyspace.State) ([]keyspace.Edit, error) {
		return s.editJob(j, p.Target, state)
	})
	if err != nil {
		return report.Result{}, err
	}
	return j.describe(result), nil
}

func (s *Service) applyAtomically(ctx context.Context, jobs []*job, admission uint64) ([]report.Result, error) {
	parts := make([]commit.Part, len(jobs))
	for i, j := range jobs {
		parts[i] = j.share(admission)
	}
	results, err := s.Committer.CommitAll(ctx, parts,
		func(states []*keyspace.State) (edits [][]keyspace.Edit, err error) {
			edits = make([][]keyspace.Edit, len(jobs))
			for i, j := range jobs {
				if edits[i], err = s.editJob(j, parts[i].Target, states[i]); err != nil {
					return nil, fmt.Errorf("%s: %w", j.file.path, err)
				}
			}
			return edits, nil
		})
	if err != nil {
		results = make([]report.Result, len(jobs))
	} else {
		for i, j := range jobs {
			results[i] = j.describe(results[i])
		}
	}
	return results, errors.Join(err, s.bindJobs(ctx, jobs, results))
}

// note records which file was applied last.
func (j *job) note() keyspace.Edit {
	return keyspace.Edit{Key: digestKey, Value: j.file.zone.Digest[:]}
}

func (j *job) share(admission uint64) commit.Part {
	t := commit.Target{Authority: j.key, Admission: admission, Unwritten: !j.admitted}
	return commit.Part{
		Target: t,
		Spans:  append(dnssec.WholeSpans(), keyspace.Key(digestKey), serial.Followed.Span(), serial.RemovedSpan()),
	}
}

// editJob returns the edits that make a state equal to the job's file.
func (s *Service) editJob(j *job, t commit.Target, state *keyspace.State) ([]keyspace.Edit, error) {
	if p := j.plan; p != nil && (p.Created == j.bound || j.bound && p.Version != state.Version()) {
		return nil, fmt.Errorf("%w: zone %s has changed since, and nothing was applied: plan again",
			ErrStalePlan, t.Name)
	}
	edit, err := j.file.edit(state.Tree())
	if err != nil {
		return nil, err
	}
	edit.Head = state.Head()
	edit.Removed = j.removed
	j.finished, err = s.Finisher.Finish(t, edit)
	// A restore can lose a zone's admission while a proxy still holds its records.
	j.survived = err == nil && !j.admitted && state.Version() > 0 && j.finished.Diff.RemovesRecords()
	if err == nil && j.approve != nil {
		plan := report.Result{Name: t.Name, Keyspace: j.key.ID, Version: state.Version(), Created: !j.bound}
		err = j.approve(j.file, j.file.describePlan(plan, j.finished))
	}
	if err == nil && j.survived {
		err = fmt.Errorf("%w: zone %s is not new after all: the tree had records of it that the file lacks. "+
			"It is served as it was, and nothing was applied: plan again", ErrStalePlan, t.Name)
	}
	return append(append(j.finished.Edits, j.note()), *j.file.notes...), err
}

func (j *job) describe(result report.Result) report.Result {
	result.Changed = len(j.finished.Edits) > 0 // the note alone does not count
	return j.finished.Describe(result)
}
