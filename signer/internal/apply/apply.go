// Package apply is the way in for whole zones: files, and transfers from a primary.
package apply

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit/once"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/view"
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

// Stale returns the error for a zone that has changed since its plan.
func Stale(origin string) error {
	return fmt.Errorf("%w: zone %s has changed since, and nothing was applied: plan again", ErrStalePlan, origin)
}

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

// MemberKey starts the keys of a zone's notes about its catalog, which [Options.Approve] can read in a followed zone.
const MemberKey = "smember"

var (
	digestKey    = []byte(zonefile.DigestKey)
	followingKey = []byte(httpapi.FollowingKey)
)

// A job is one zone file on its way into the tree.
type job struct {
	file            *File
	key             keyring.Authority
	within          view.View // zero for a public zone
	admitted, bound bool
	survived        bool        // the keyspace was thought new, but has records to lose
	removed         serial.Mark // see [zoneedit.Edit]
	plan            *report.Result
	approve         func(*File, report.Result) error
	finished        zoneedit.Finished // by the last attempt
	from            uint64            // the version that it was made to
}

// Apply is Signer.Apply for a key holder's files, which must pass [CheckDistinct].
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

// CheckDistinct fails if two files hold the same zone.
func CheckDistinct(files []*File) error {
	byOrigin := make(map[string]*File, len(files))
	for _, file := range files {
		if other := byOrigin[file.Origin()]; other != nil {
			return fmt.Errorf("%s and %s both hold zone %s: give only one", other.path, file.path, file.Origin())
		}
		byOrigin[file.Origin()] = file
	}
	return nil
}

func (s *Service) newJobs(ctx context.Context, files []*File, o Options) ([]*job, error) {
	jobs := make([]*job, len(files))
	byOrigin := make(map[string]*job, len(files))
	for i, file := range files {
		if err := file.CheckSource(); err != nil {
			return nil, err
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
	note := j.file.Note()
	p := j.share(admission)
	if skipUnchanged && j.admitted && j.file.patcher == nil {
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
	result, err := s.Committer.CommitFrom(ctx, p.Target, p.Spans, s.reader(ctx, p.Target),
		func(state *keyspace.State) ([]keyspace.Edit, error) { return s.editJob(j, p.Target, state) })
	if err != nil {
		return report.Result{}, err
	}
	return s.describe(ctx, j, result), nil
}

// reader reads a zone once. After a conflict it catches up by the log if it can, since a
// large zone would take so long to read that a busy one had changed again.
func (s *Service) reader(ctx context.Context, t commit.Target) commit.Reader {
	var last *keyspace.State
	return func(spans []keyspace.Span) (state *keyspace.State, err error) {
		if t.Unwritten {
			t.Unwritten = false
			return keyspace.Empty(t.ID), nil
		}
		if last != nil {
			state = commit.Replay(ctx, s.Client, last)
		}
		if state == nil {
			state, err = s.Client.Read(ctx, t.ID, t.Level, spans...)
		}
		last = state
		return state, err
	}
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
			results[i] = s.describe(ctx, j, results[i])
		}
	}
	return results, errors.Join(err, s.bindJobs(ctx, jobs, results))
}

func (j *job) share(admission uint64) commit.Part {
	t := commit.Target{Authority: j.key, Admission: admission, Unwritten: !j.admitted, Source: string(j.file.source)}
	// A signer's changes cannot be replayed without the verdicts that they write.
	notes := []keyspace.Span{
		keyspace.Key(digestKey), keyspace.Key(followingKey), once.Span(),
		serial.Followed.Span(), serial.Bumped.Span(), serial.RemovedSpan(), keyspace.PolicySpan(), alias.IndexSpan(),
	}
	if j.file.followed {
		notes = append(notes, keyspace.Prefix([]byte(MemberKey)))
	}
	notes = append(notes, commit.SpansOf(*j.file.notes...)...)
	return commit.Part{Target: t, Spans: slices.Concat(dnssec.WholeSpans(), notes, j.file.source.WholeSpans())}
}

// editJob returns the edits that make a state equal to the job's file.
func (s *Service) editJob(j *job, t commit.Target, state *keyspace.State) ([]keyspace.Edit, error) {
	if p := j.plan; p != nil && (p.Created == j.bound || j.bound && p.Version != state.Version()) {
		return nil, Stale(t.Name)
	}
	edit, p, err := j.file.edit(state)
	if err != nil {
		return nil, err
	}
	notes, err := p.Update(s.Author(), nil).Edits(state.Tree())
	if err != nil {
		return nil, err
	}
	if j.file.zone.Entries != nil { // a plan is no file
		notes = append(notes, j.file.Note())
	}
	// A file that replaces the zone shows that it follows no longer.
	if followed, _ := serial.Followed.Read(state.Tree()); followed.Tag == serial.SignedHere && !j.file.followed {
		notes = append(notes, keyspace.Edit{Key: serial.Followed.Span().From, Delete: true})
	}
	if !j.file.followed {
		notes = append(notes, keyspace.Edit{Key: followingKey, Delete: true})
	}
	policy, err := j.confine(state)
	if err != nil {
		return nil, err
	}
	notes = append(notes, policy...)
	edit.Removed = j.removed
	j.from = state.Version()
	j.finished, err = s.Finisher.Finish(t, edit)
	j.finished.Warnings = append(edit.Warnings, j.finished.Warnings...)
	if old := j.finished.Unpassed; old.Set {
		// Secondaries hold other records under that serial, so no IXFR may start from it.
		history := state.History()
		notes = append(notes, serial.Bumped.Edit(old.Serial, history[:]))
	}
	// A restore can lose a zone's admission while a proxy still holds its records.
	j.survived = err == nil && !j.admitted && state.Version() > 0 && j.finished.Diff.RemovesRecords()
	if err == nil && j.approve != nil {
		plan := report.Result{Name: t.Name, Keyspace: j.key.ID, Version: state.Version(), Created: !j.bound}
		err = j.approve(j.file, j.file.DescribePlan(plan, j.finished))
	}
	if err == nil && j.survived {
		err = fmt.Errorf("%w: zone %s is not new after all: the tree had records of it that the file lacks. "+
			"It is served as it was, and nothing was applied: plan again", ErrStalePlan, t.Name)
	}
	return append(append(j.finished.Edits, notes...), *j.file.notes...), err
}

func (s *Service) describe(ctx context.Context, j *job, result report.Result) report.Result {
	result.Changed = len(j.finished.Edits) > 0 // the notes alone do not count
	if j.file.patcher == nil && !j.file.followed && j.from > 0 {
		result.Warnings = s.warnOfOthers(ctx, j.file, j.key.ID, j.from, j.finished.Diff)
	}
	return j.finished.Describe(result)
}
