package zonesync

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/loko-dns/loko/cmd/loko/internal/zones"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/signer"
)

// errZoneAppeared has a file compared again. A restored root, for one, learns of
// zones from the proxies that attach to it.
var errZoneAppeared = errors.New("the zone was written meanwhile")

func (s *Syncer) approve(j *job, plan signer.Result) error {
	if j.version == 0 && plan.Version > 0 {
		return errZoneAppeared
	}
	s.checkLoss(j, plan)
	return j.err
}

// checkLoss withholds a file that `loko apply` would ask about or refuse, and notes a smaller loss.
func (s *Syncer) checkLoss(j *job, plan signer.Result) {
	if _, removed := plan.Diff.Count(); removed > 0 && j.rival != nil {
		j.withhold("%s would remove records of source %s, which was last merged by %s: "+
			"if the two have copies of one file, merge it there or with `%s`; if not, give one another name",
			j.Path, j.source, j.rival, j.command())
		return
	}
	if plan.ReplacesKeys && !s.files.Yes {
		j.withholdKeys(j.Path)
		return
	}
	loss, large := zones.Loss(j.Path, j.ZoneFile, plan, j.merges)
	if large && !s.files.Yes {
		j.withhold("%s: if the file is whole, apply it with `%s`, or start with --yes", loss, j.command())
		return
	}
	if loss == "" {
		return
	}
	loss += "; removed or replaced: " + listRemoved(plan.Diff)
	if !slices.Contains(j.warnings, loss) { // a conflict has it checked again
		j.warnings = append(j.warnings, loss)
	}
}

// listRemoved puts on one line the first few records that a diff removes.
func listRemoved(diff signer.Diff) string {
	const most = 5
	var lines []string
	for rr, added := range diff.All() {
		if added {
			continue
		}
		if len(lines) == most {
			lines = append(lines, "and more, which `loko log` lists")
			break
		}
		lines = append(lines, fmt.Sprintf("%.200s", strings.ReplaceAll(zonefile.Format(rr), "\t", " ")))
	}
	return strings.Join(lines, ", ")
}

// applyChanged applies the changed files, once the ledger says that it is about to.
func (s *Syncer) applyChanged(ctx context.Context) error {
	jobs := withStatus(s.jobs, changed)
	if len(jobs) == 0 {
		return nil
	}
	s.record()
	for _, j := range jobs {
		intent := j.entry
		intent.Pending = mark{j.Digest(), j.version}
		s.ledger.put(j.Origin(), intent)
	}
	if err := s.ledger.save(); err != nil {
		return err
	}
	return s.applyBatch(ctx, jobs)
}

// applyBatch applies files together, which is much faster than one by one. As
// one failure ends a batch, the rest of it is then tried in halves.
func (s *Syncer) applyBatch(ctx context.Context, jobs []*job) error {
	files := make([]*signer.ZoneFile, len(jobs))
	jobOf := make(map[*signer.ZoneFile]*job, len(jobs))
	for i, j := range jobs {
		files[i] = j.ZoneFile
		jobOf[j.ZoneFile] = j
	}
	results, err := s.owner.Apply(ctx, signer.ApplyOptions{
		SkipUnchanged: true,
		Approve:       func(file *signer.ZoneFile, plan signer.Result) error { return s.approve(jobOf[file], plan) },
	}, files...)
	for i, r := range results {
		if j := jobs[i]; r.Version > 0 && (err == nil || j.bound || r.Created) {
			j.confirm(r.Version)
			j.bound = true
			j.hasBase = j.merges
			s.finish(j, r)
		}
	}
	rest := withStatus(jobs, changed)
	switch {
	case len(rest) == 0:
		return nil
	case transient(err) || ctx.Err() != nil:
		return err
	case len(jobs) == 1:
		jobs[0].fail(err)
		return nil
	}
	for half := range slices.Chunk(rest, (len(rest)+1)/2) {
		if err := s.applyBatch(ctx, half); err != nil {
			return err
		}
	}
	return nil
}

// recordBases gives a base to the files that were applied in another way than by their source's merge,
// so that their next change can remove what it should, and nothing else.
func (s *Syncer) recordBases(ctx context.Context) error {
	return forEach(ctx, withStatus(s.jobs, unchanged), func(j *job) error {
		if !j.merges || j.hasBase || !j.bound {
			return nil
		}
		err := s.owner.RecordBase(ctx, j.ZoneFile)
		j.hasBase = err == nil
		return err
	})
}

// startSigning turns DNSSEC on for the unchanged files that were last given without it.
func (s *Syncer) startSigning(ctx context.Context) error {
	return forEach(ctx, withStatus(s.jobs, unchanged), func(j *job) error {
		if s.files.DNSSEC == nil {
			j.entry.DNSSEC = ""
		}
		if j.entry.DNSSEC == s.files.signing() || !j.bound {
			return nil
		}
		if status, err := s.owner.Signing(ctx, j.Origin()); err != nil {
			return err
		} else if status.Presigned && !s.files.Yes {
			j.withholdKeys("--dnssec")
			return nil
		}
		result, err := s.owner.StartSigning(ctx, j.Origin(), *s.files.DNSSEC)
		if err == nil {
			s.finish(j, result)
		}
		return err
	})
}

func (s *Syncer) finish(j *job, r signer.Result) {
	j.entry.DNSSEC = s.files.signing()
	j.warnings = append(j.warnings, r.Warnings...)
	j.status = unchanged
	if r.Changed {
		j.status = applied
		s.log.Debug("applied a zone file", "zone", r.Name, "version", r.Version, "serial", r.Serial)
	}
}
