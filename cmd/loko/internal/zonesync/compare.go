package zonesync

import (
	"context"
	"fmt"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/zones"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

const maxConcurrentReads = 32

var (
	linearizable = keyspace.Level{Kind: keyspace.Linearizable}
	local        = keyspace.Level{Kind: keyspace.Local}
)

// A status says how far a file has come.
type status int

const (
	unchecked status = iota
	unchanged        // it was applied before
	changed          // it is to be applied
	applied
	withheld // applying it might lose records, so the operator must decide
	failed
)

// A job is one file, and what is known of its zone.
type job struct {
	File
	source base.Source
	merges bool

	status   status
	err      error // why it is withheld, or has failed
	warnings []string
	entry    entry // what the ledger is to say

	id       keyspace.ID
	bound    bool   // the tree serves the zone
	version  uint64 // 0 if the zone has never been written
	isLatest bool   // the file is the last that anybody applied
	hasBase  bool   // the source has a base that needs no catching up
	// rival is another proxy that last merged the source, from a file that this one may never have had.
	rival *author.Author
}

// command returns what does by hand what a start does with the file.
func (j *job) command() string {
	if !j.merges {
		return "loko apply"
	}
	return console.Command("loko", "apply", "--merge", "--source", string(j.source), j.Path)
}

func (j *job) advice() string {
	if j.merges {
		plan := console.Command("loko", "plan", "--merge", "--source", string(j.source), j.Path)
		return fmt.Sprintf("see the difference with `%s`, and merge the file with `%s`", plan, j.command())
	}
	return "see the difference with `loko plan`, and make the zone equal to the file with `loko apply`"
}

func (j *job) withhold(format string, args ...any) {
	j.status = withheld
	j.err = fmt.Errorf(format, args...)
}

func (j *job) withholdKeys(what string) {
	j.withhold("%s: if that is meant, start with --yes", zones.KeyLoss(what, j.Origin()))
}

// withholdAfterRestore is for a file that was applied by a version which the zone
// has lost. Applying it again would fork from a proxy that still has that version.
func (j *job) withholdAfterRestore() {
	j.withhold("%s was applied by version %d of %s, and the zone is back at version %d, as after a restore: %s",
		j.Path, j.entry.Applied.Version, j.Origin(), j.version, j.advice())
}

func (j *job) fail(err error) {
	j.status = failed
	j.err = err
}

// confirm notes that the zone has had the file since a version.
func (j *job) confirm(version uint64) {
	j.entry.Applied = mark{j.Digest(), version}
	j.entry.Pending = mark{}
}

// upToDate reports whether the ledger alone shows that the file was applied.
func (j *job) upToDate() bool {
	last := j.entry.Applied
	return last.Digest == j.Digest() && last.Version <= j.version && j.entry.Pending == mark{}
}

// compare gives each unchecked file a status, and changes nothing.
func (s *Syncer) compare(ctx context.Context) error {
	// The proxy's own copies decide most files, even while it is cut off. What
	// they cannot decide, for any reason, is asked of the tree.
	_ = s.readZones(ctx, local, func(j *job) error {
		if j.upToDate() {
			j.status = unchanged
		}
		return nil
	})
	return s.readZones(ctx, linearizable, func(j *job) error { return s.decide(ctx, j) })
}

// readZones reads the zone of each unchecked file, and then calls visit.
func (s *Syncer) readZones(ctx context.Context, level keyspace.Level, visit func(*job) error) error {
	jobs := withStatus(s.jobs, unchecked)
	if len(jobs) == 0 {
		return nil
	}
	directory, err := s.client.Directory(ctx, level, keyspace.AdmissionsSpan(), keyspace.ZonesSpan())
	if err != nil {
		return err
	}
	return forEach(ctx, jobs, func(j *job) error {
		err := s.readZone(ctx, j, directory, level)
		if err == nil {
			return visit(j)
		} else if level.Kind == keyspace.Local && !transient(err) {
			return nil
		}
		return err
	})
}

// forEach runs a step for several jobs at once. An error fails only its own job,
// unless the tree is not answering.
func forEach(ctx context.Context, jobs []*job, step func(*job) error) error {
	group, stopped := errgroup.WithContext(ctx)
	group.SetLimit(maxConcurrentReads)
	for _, j := range jobs {
		group.Go(func() error {
			if stopped.Err() != nil {
				return stopped.Err()
			}
			err := step(j)
			if err == nil || transient(err) || ctx.Err() != nil {
				return err
			}
			j.fail(fmt.Errorf("%s: %w", j.Path, err))
			return nil
		})
	}
	return group.Wait()
}

func (s *Syncer) readZone(ctx context.Context, j *job, directory keyspace.Directory, level keyspace.Level) (err error) {
	j.entry = s.ledger.get(j.Origin())
	j.version = 0
	j.rival = nil
	s.chooseMerge(j, false)
	j.id, j.bound, err = directory.Zone(j.Origin())
	if err == nil && !j.bound {
		j.id, err = s.owner.KeyspaceID(ctx, j.Origin())
	}
	if err != nil {
		return err
	}
	if _, admitted, err := directory.Admission(j.id); err != nil || !admitted {
		return err
	}
	state, err := s.client.Read(ctx, j.id, level, keyspace.Key(digestKey), j.source.HeadSpan(), rrset.ExpirySpan())
	if err != nil {
		return err
	}
	j.version = state.Version()
	j.isLatest = lastApplied(state.Tree(), j.Digest())
	_, signedHere, _ := state.Tree().Get(rrset.ExpirySpan().From) // it was read
	s.chooseMerge(j, signedHere)
	head, hasBase, err := j.source.Head(state.Tree())
	j.hasBase = hasBase
	byOtherProxy := strings.HasPrefix(head.Author.Name, authorPrefix) && head.Author.Name != s.files.Author
	if j.merges && byOtherProxy && !lastApplied(state.Tree(), j.entry.Applied.Digest) {
		j.rival = &head.Author
	}
	return err
}

// chooseMerge has a file merged if that was asked for. One that keeps its own signatures
// replaces its zone all the same, as nobody else can write there.
func (s *Syncer) chooseMerge(j *job, signedHere bool) {
	if s.files.Merge && !j.merges && (signedHere || s.files.DNSSEC != nil || !j.Presigned()) {
		j.merges = true
		j.ZoneFile = j.WithMerge(signer.PreferFile)
	}
}

func (s *Syncer) decide(ctx context.Context, j *job) error {
	switch {
	case j.version == 0 && j.entry.Applied.Digest == j.Digest():
		j.withholdAfterRestore()
	case j.version == 0: // there is nothing to lose
		j.status = changed
	case j.upToDate():
		j.status = unchanged
	case j.isLatest && !j.bound: // the last start ended before the zone was bound
		j.status = changed
	case j.isLatest:
		j.confirm(j.version)
		j.status = unchanged
		j.hasBase = false // it may have come from another source, and left this one's behind
	case j.entry.Pending != mark{}:
		return s.decidePending(ctx, j)
	default:
		return s.decideByHistory(ctx, j)
	}
	return nil
}

// decidePending first finds out what became of the change that an earlier start sent.
func (s *Syncer) decidePending(ctx context.Context, j *job) error {
	pending := j.entry.Pending
	found, err := search(ctx, s.client, j.id, pending)
	if err != nil {
		return err
	}
	if found.version > 0 {
		j.entry.Applied = mark{pending.Digest, found.version}
	}
	if found.certain {
		j.entry.Pending = mark{}
	}
	switch {
	case j.upToDate():
		j.status = unchanged
	case found.certain && j.Digest() == pending.Digest:
		j.status = changed
	case !found.certain && (j.Digest() == pending.Digest || j.Digest() == j.entry.Applied.Digest):
		return s.decideByContents(ctx, j)
	default:
		return s.decideByHistory(ctx, j)
	}
	return nil
}

// decideByHistory is for a file that the ledger does not show to be in the zone.
// It may still have been applied by a command, or before there was a ledger.
func (s *Syncer) decideByHistory(ctx context.Context, j *job) error {
	last := j.entry.Applied
	if last.Digest == j.Digest() {
		j.withholdAfterRestore()
		return nil
	}
	if done, err := s.decideByFormerDigest(ctx, j); done || err != nil {
		return err
	}
	found, err := search(ctx, s.client, j.id, mark{j.Digest(), last.Version})
	switch {
	case err != nil:
		return err
	case found.version > 0:
		j.confirm(found.version)
		j.status = unchanged
		if j.bound {
			j.warnings = append(j.warnings, fmt.Sprintf(
				"%s was applied by version %d of %s, and another file since, which stays: %s",
				j.Path, found.version, j.Origin(), j.advice()))
		}
	case found.certain, s.ledger.contents.Complete, j.entry != entry{}:
		j.status = changed
	default:
		return s.decideByContents(ctx, j)
	}
	return nil
}

// decideByFormerDigest keeps an upgrade from counting as an edit of a file that is now read otherwise.
func (s *Syncer) decideByFormerDigest(ctx context.Context, j *job) (done bool, err error) {
	if s.ledger.contents.Complete || j.entry != (entry{}) {
		return false, nil
	}
	former, ok := zonefile.FormerDigest(j.Path, j.Origin())
	if !ok || former == j.Digest() {
		return false, nil
	}
	found, err := search(ctx, s.client, j.id, mark{Digest: former})
	if err != nil || found.version == 0 {
		return false, err
	}
	j.confirm(found.version)
	j.status = unchanged
	j.warnings = append(j.warnings, fmt.Sprintf("%s is unchanged, so it is not applied again, "+
		"but the release that applied it misread some of its records: %s", j.Path, j.advice()))
	return true, nil
}

// decideByContents is for a file of which nothing shows whether it was applied before.
func (s *Syncer) decideByContents(ctx context.Context, j *job) error {
	plan, err := s.owner.Plan(ctx, j.ZoneFile)
	if err != nil {
		return err
	}
	if !plan.Changed {
		j.confirm(plan.Version)
		j.status = unchanged
		return nil
	}
	// Remember the file, so that the next edit to it is seen as one. A half-saved
	// file will not do for that: putting it right is no edit.
	if _, large := zones.Loss(j.Path, j.ZoneFile, plan, j.merges); j.entry == (entry{}) && !large {
		j.entry.Pending.Digest = j.Digest()
	}
	j.withhold("%s differs from zone %s, whose log is too short to show which of the two is newer: %s, "+
		"or the file equal to the zone with `loko export`",
		j.Path, j.Origin(), j.advice())
	return nil
}

func withStatus(jobs []*job, wanted status) (found []*job) {
	for _, j := range jobs {
		if j.status == wanted {
			found = append(found, j)
		}
	}
	return found
}
