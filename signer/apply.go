package signer

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// maxConcurrentZones is enough for the root to commit zones in large groups.
const maxConcurrentZones = 128

var digestKey = []byte(zonefile.DigestKey)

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

// A job is one zone file on its way into the tree.
type job struct {
	file            *ZoneFile
	key             holding
	id              keyspace.ID
	admitted, bound bool
	survived        bool        // the keyspace was thought new, but has records to lose
	removed         serial.Mark // see [zoneEdit]
	plan            *Result
	approve         func(*ZoneFile, Result) error
	finished        finishedEdit // by the last attempt
}

// Apply makes each zone's records equal to its file, and returns a result for
// each file in order. Plain entries and policy stay as they are.
//
// New zones need the operator's seed: one change admits them all, and one more
// binds them once they have contents. Each zone changes atomically. If some
// fail, the results of the others are returned with the error, those that were
// not applied have version 0, and applying again finishes the work.
func (s *Signer) Apply(ctx context.Context, o ApplyOptions, files ...*ZoneFile) ([]Result, error) {
	if len(files) == 0 {
		return nil, nil
	}
	if o.Atomic && len(files) > keyspace.MaxTogether {
		return nil, fmt.Errorf("%w: at most %d zones change atomically, not %d", keyspace.ErrTooLarge, keyspace.MaxTogether, len(files))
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
	results := make([]Result, len(jobs))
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

func (s *Signer) newJobs(ctx context.Context, files []*ZoneFile, o ApplyOptions) ([]*job, error) {
	if s.keys == nil {
		return nil, errNoKeys
	}
	tree, err := s.client.Tree(ctx)
	if err != nil {
		return nil, err
	}
	jobs := make([]*job, len(files))
	byOrigin := make(map[string]*job, len(files))
	for i, file := range files {
		if other := byOrigin[file.Origin()]; other != nil {
			return nil, fmt.Errorf("%s and %s both hold zone %s: give only one", other.file.path, file.path, file.Origin())
		}
		key, err := s.keys.holding(tree, file.Origin())
		if err != nil {
			return nil, err
		}
		jobs[i] = &job{file: file, key: key, id: key.id, approve: o.Approve}
		byOrigin[file.Origin()] = jobs[i]
	}
	for _, plan := range o.Plans {
		if j := byOrigin[plan.Name]; j != nil {
			j.plan = &plan
		}
	}
	return jobs, nil
}

func (s *Signer) applyJob(ctx context.Context, j *job, admission uint64, skipUnchanged bool) (Result, error) {
	note, p := j.note(), j.part(admission)
	t := p.target
	if skipUnchanged && j.admitted {
		state, err := s.client.Read(ctx, j.id, linearizable, spansOf(note)...)
		if err != nil {
			return Result{}, err
		}
		if last, _, err := state.Tree().Get(note.Key); err != nil {
			return Result{}, err
		} else if bytes.Equal(last, note.Value) && j.file.start != nil {
			result, err := s.startSigning(ctx, t, *j.file.start)
			result.Skipped = !result.Changed
			return result, err
		} else if bytes.Equal(last, note.Value) {
			return Result{Name: j.file.Origin(), Keyspace: j.id, Version: state.Version(), Skipped: true}, nil
		}
	}
	result, err := s.commit(ctx, t, p.spans, func(state *keyspace.State) ([]keyspace.Edit, error) { return s.editJob(j, t, state) })
	if err != nil {
		return Result{}, err
	}
	return j.describe(result), nil
}

func (s *Signer) applyAtomically(ctx context.Context, jobs []*job, admission uint64) ([]Result, error) {
	parts := make([]part, len(jobs))
	for i, j := range jobs {
		parts[i] = j.part(admission)
	}
	results, err := s.commitAll(ctx, parts, func(states []*keyspace.State) (edits [][]keyspace.Edit, err error) {
		edits = make([][]keyspace.Edit, len(jobs))
		for i, j := range jobs {
			if edits[i], err = s.editJob(j, parts[i].target, states[i]); err != nil {
				return nil, fmt.Errorf("%s: %w", j.file.path, err)
			}
		}
		return edits, nil
	})
	if err != nil {
		results = make([]Result, len(jobs))
		return results, errors.Join(err, s.bindJobs(ctx, jobs, results))
	}
	for i, j := range jobs {
		results[i] = j.describe(results[i])
	}
	return results, s.bindJobs(ctx, jobs, results)
}

// note records which file was applied last.
func (j *job) note() keyspace.Edit {
	return keyspace.Edit{Key: digestKey, Value: j.file.zone.Digest[:]}
}

func (j *job) part(admission uint64) part {
	t := target{name: j.file.Origin(), key: j.key, admission: admission, unwritten: !j.admitted}
	return part{t, append(dnssec.WholeSpans(), keyspace.Key(digestKey), serial.Followed.Span(), serial.RemovedSpan())}
}

// editJob returns the edits that make a state equal to the job's file.
func (s *Signer) editJob(j *job, t target, state *keyspace.State) ([]keyspace.Edit, error) {
	if p := j.plan; p != nil && (p.Created == j.bound || j.bound && p.Version != state.Version()) {
		return nil, fmt.Errorf("%w: zone %s has changed since, and nothing was applied: plan again", ErrStalePlan, t.name)
	}
	edit, err := j.file.edit(state.Tree())
	if err != nil {
		return nil, err
	}
	edit.head = state.Head()
	edit.removed = j.removed
	j.finished, err = s.finish(t, edit)
	// A restore can lose a zone's admission while a proxy still holds its records.
	j.survived = err == nil && !j.admitted && state.Version() > 0 && j.finished.diff.removesRecords()
	if err == nil && j.approve != nil {
		plan := Result{Name: t.name, Keyspace: j.id, Version: state.Version(), Created: !j.bound}
		err = j.approve(j.file, j.file.describePlan(plan, j.finished))
	}
	if err == nil && j.survived {
		err = fmt.Errorf("%w: zone %s is not new after all: the tree had records of it that the file lacks. "+
			"It is served as it was, and nothing was applied: plan again", ErrStalePlan, t.name)
	}
	return append(append(j.finished.edits, j.note()), j.file.notes...), err
}

func (j *job) describe(result Result) Result {
	result.Changed = len(j.finished.edits) > 0 // the note alone does not count
	return j.finished.describe(result)
}
