// Package zonesync applies the zone files of `loko serve` without undoing what
// others have written.
//
// A file is applied only if its records have changed since this proxy last
// applied it, which the proxy's [Ledger] says. Where the ledger cannot tell, the
// zone's history does: each change from a file carries that file's digest. If
// neither can tell, or if the file would remove much of its zone, it is withheld.
package zonesync

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/signer"
)

// retryPause separates attempts on a tree that is not answering.
const retryPause = time.Second

const (
	sourcePrefix = "serve:"
	authorPrefix = "serve on "
)

// AuthorOn returns the name that a proxy's changes bear in the logs of zones.
func AuthorOn(proxy string) string { return author.Printable(authorPrefix+proxy, author.MaxName) }

// A File is a zone file that has been read.
type File struct {
	Path string
	*signer.ZoneFile
}

// Files are the zone files of one start, and the flags that go with them.
type Files struct {
	List []File
	// Yes lets a file remove so much of its zone that `loko apply` would ask, or replace its DNSSEC keys.
	Yes bool
	// Merge merges each file in place of replacing its zone. In a conflict the file wins.
	Merge bool
	// DNSSEC, unless it is nil, is what the files were given by [signer.ZoneFile.WithDNSSEC].
	DNSSEC *signer.Algorithm
	// Author is the name that their changes bear in the log. See [AuthorOn].
	Author string
}

// signing returns DNSSEC as the ledger has it.
func (f Files) signing() string {
	switch {
	case f.DNSSEC == nil:
		return ""
	case *f.DNSSEC == signer.DefaultAlgorithm:
		return "default"
	}
	return f.DNSSEC.String()
}

// A Report says what became of the files, or what would.
type Report struct {
	Applied, Unchanged int
	Warnings           []string
	// Withheld has an error for each file that might lose records, and Failed for
	// each that could not be applied.
	Withheld, Failed []error
}

// A Syncer takes the files of one start into a tree. It is used once.
type Syncer struct {
	files  Files
	jobs   []*job
	ledger *Ledger
	client *client.Client
	owner  *signer.Signer
	log    *slog.Logger
}

// New returns a Syncer that signs with keys, and talks to the ledger's proxy.
func New(files Files, ledger *Ledger, keys *signer.Keys, conn *client.Client, log *slog.Logger) *Syncer {
	s := &Syncer{files: files, ledger: ledger, client: conn, owner: signer.New(keys, conn), log: log}
	if named, err := s.owner.As(files.Author, ""); err == nil { // a zone matters more than its author's name
		s.owner = named
	}
	for _, file := range files.List {
		// The source is not that of `loko apply`, whose file of the same name may hold other records.
		source := author.Printable(sourcePrefix+filepath.Base(file.Path), author.MaxSource)
		file.ZoneFile = file.WithSource(source)
		s.jobs = append(s.jobs, &job{File: file, source: base.Source(source)})
	}
	return s
}

// Apply applies the files that have changed. It retries on a tree that does not
// answer, and calls waiting after each such attempt.
func (s *Syncer) Apply(ctx context.Context, waiting func()) (Report, error) {
	for {
		err := s.attempt(ctx)
		s.record()
		if err := s.ledger.save(); err != nil {
			// Nothing is lost: the next start finds it all in the zones' histories.
			s.log.Warn(err.Error())
		}
		if !transient(err) {
			return s.report(), err
		}
		s.log.Warn("cannot apply the zone files yet", "error", err)
		waiting()
		for _, j := range withStatus(s.jobs, changed) {
			j.status = unchecked // the change may have gone through
		}
		select {
		case <-time.After(retryPause):
		case <-ctx.Done():
			return s.report(), ctx.Err()
		}
	}
}

func (s *Syncer) attempt(ctx context.Context) error {
	if err := s.compare(ctx); err != nil {
		return err
	}
	if err := s.applyChanged(ctx); err != nil {
		return err
	}
	if err := s.recordBases(ctx); err != nil {
		return err
	}
	return s.startSigning(ctx)
}

// record copies to the ledger what is known of the files that are done with.
func (s *Syncer) record() {
	for _, j := range s.jobs {
		if j.status != unchecked && j.status != changed {
			s.ledger.put(j.Origin(), j.entry)
		}
	}
}

// Plan reports what Apply would do with the files' records, and changes nothing.
func (s *Syncer) Plan(ctx context.Context) (Report, error) {
	if err := s.compare(ctx); err != nil {
		return Report{}, err
	}
	err := forEach(ctx, withStatus(s.jobs, changed), func(j *job) error {
		plan, err := s.owner.Plan(ctx, j.ZoneFile)
		if err != nil {
			return err
		}
		s.checkLoss(j, plan)
		if j.status == changed {
			j.status = applied
		}
		return nil
	})
	return s.report(), err
}

func (s *Syncer) report() (r Report) {
	for _, j := range s.jobs {
		r.Warnings = append(r.Warnings, j.warnings...)
		switch j.status {
		case applied:
			r.Applied++
		case unchanged:
			r.Unchanged++
			if !j.bound {
				r.Warnings = append(r.Warnings, fmt.Sprintf(
					"zone %s was removed, and stays so: leave out %s, or serve it again with `loko apply`",
					j.Origin(), j.Path))
			}
		case withheld:
			r.Withheld = append(r.Withheld, j.err)
		case failed:
			r.Failed = append(r.Failed, j.err)
		}
	}
	return r
}

func transient(err error) bool {
	causes := []error{overlay.ErrUnavailable, overlay.ErrUnknown, overlay.ErrBusy, client.ErrNotReady, errZoneAppeared}
	return slices.ContainsFunc(causes, func(cause error) bool { return errors.Is(err, cause) })
}
