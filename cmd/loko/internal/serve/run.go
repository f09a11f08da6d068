package serve

import (
	"context"
	"errors"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/cmd/loko/internal/zones"
	"github.com/loko-dns/loko/cmd/loko/internal/zonesync"
	"github.com/loko-dns/loko/internal/format/invite"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/signer"
)

// treeTimeout is how long a proxy that has zones stays unready for the sake of
// files that it cannot apply because the tree does not answer.
const treeTimeout = 10 * time.Second

// A Task runs beside a proxy, with the home's keys, until ctx ends.
type Task func(ctx context.Context, owner *signer.Signer, started func()) error

// Settings are all that `loko serve` was told.
type Settings struct {
	Home  home.Home
	Proxy loko.ProxyConfig
	Files zonesync.Files
	// Unreadable is the error of the zone files that are missing from Files.
	Unreadable error
	// Task may be nil.
	Task Task
}

// Run serves until ctx ends, which is no error. The proxy's /readyz fails until
// the files are applied and the task, if there is one, has started. A signal on
// reopen has it reopen its dnstap file.
func Run(ctx context.Context, settings Settings, reopen <-chan struct{}) error {
	tree, err := settings.checkStart()
	if err != nil {
		return usage.Misconfigured(err)
	}
	prepared := make(chan struct{})
	settings.Proxy.Prepared = prepared
	s, err := Start(ctx, settings.Home, settings.Proxy)
	if _, final := errors.AsType[*invite.UnusableError](err); final {
		return usage.Misconfigured(err)
	} else if err != nil {
		return unlessInterrupted(ctx, err)
	}

	r := &run{Server: s, settings: settings, firstStart: tree == keyspace.ID{}}
	running, stop := context.WithCancel(ctx)
	r.background.Go(func() { r.reopenDnstap(running, reopen) })
	err = r.prepare(running)
	if err == nil {
		err = r.runTask(running, func() {
			close(prepared)
			s.log.Info("ready")
			// Queries allocate nothing, so no collection would come to clear up after loading.
			go debug.FreeOSMemory()
		})
		s.log.Info("stopping")
	}
	stop()
	r.background.Wait()
	return errors.Join(unlessInterrupted(ctx, err), s.Close())
}

// A run is a server, and the work that goes on beside it.
type run struct {
	*Server
	settings   Settings
	firstStart bool
	background sync.WaitGroup
}

func (r *run) reopenDnstap(ctx context.Context, reopen <-chan struct{}) {
	for {
		select {
		case <-reopen:
			r.ReopenDnstap()
		case <-ctx.Done():
			return
		}
	}
}

// prepare applies the zone files. A fault in them ends the run only if that
// leaves no zone unserved.
func (r *run) prepare(ctx context.Context) error {
	if err := r.WaitReady(ctx); err != nil {
		return err
	}
	files := r.settings.Files
	r.settings.Files = zonesync.Files{} // a large file must not stay in memory
	if len(files.List) == 0 && r.settings.Unreadable == nil {
		return nil
	}
	if r.firstStart || !r.hasZones(ctx) {
		return r.applyOrFail(ctx, files)
	}
	r.applyOrLog(ctx, files)
	return ctx.Err()
}

// hasZones is true when in doubt, which keeps the proxy up.
func (r *run) hasZones(ctx context.Context) bool {
	client, err := r.NewClient()
	if err != nil {
		return true
	}
	defer client.Close()
	directory, err := client.Directory(ctx, keyspace.Level{Kind: keyspace.Local}, keyspace.ZonesSpan())
	if err != nil {
		return true
	}
	served, err := directory.Zones()
	return err != nil || len(served) > 0
}

func (r *run) applyOrFail(ctx context.Context, files zonesync.Files) error {
	if r.settings.Unreadable != nil {
		return usage.Misconfigured(r.settings.Unreadable)
	}
	report, err := r.apply(ctx, files, func() {})
	if errors.Is(err, signer.ErrNoKey) {
		return usage.Misconfigured(err)
	} else if err != nil {
		return err
	}
	err = zones.JoinFaults(report.Failed)
	if err == nil {
		r.logReport(report)
	} else if !errors.Is(err, overlay.ErrStorage) {
		err = usage.Misconfigured(err)
	}
	return err
}

// applyOrLog returns early, and leaves the work running, if the tree does not answer.
func (r *run) applyOrLog(ctx context.Context, files zonesync.Files) {
	r.logFault(r.settings.Unreadable)
	began := time.Now()
	released := make(chan struct{})
	release := sync.OnceFunc(func() { close(released) })
	r.background.Go(func() {
		defer release()
		report, err := r.apply(ctx, files, func() {
			if time.Since(began) > treeTimeout {
				release()
			}
		})
		if ctx.Err() == nil {
			r.logFault(err)
			r.logReport(report)
		}
	})
	<-released
}

func (r *run) apply(ctx context.Context, files zonesync.Files, waiting func()) (zonesync.Report, error) {
	keys, client, err := r.connect()
	if err != nil {
		return zonesync.Report{}, err
	}
	defer client.Close()
	return r.settings.syncer(files, r.Tree(), keys, client).Apply(ctx, waiting)
}

func (s Settings) syncer(
	files zonesync.Files, tree keyspace.ID, keys *signer.Keys, client *loko.Client,
) *zonesync.Syncer {
	ledger, err := zonesync.OpenLedger(s.Proxy.Data, tree)
	if err != nil {
		s.Proxy.Logger.Warn("only the zones' logs can show which files were applied before", "error", err)
	}
	return zonesync.New(files, ledger, keys, client, s.Proxy.Logger)
}

func (r *run) logReport(report zonesync.Report) {
	for _, warning := range report.Warnings {
		r.log.Warn(warning)
	}
	for _, err := range slices.Concat(report.Withheld, report.Failed) {
		r.logFault(err)
	}
	r.log.Info("zone files", "applied", report.Applied, "unchanged", report.Unchanged)
}

func (r *run) logFault(err error) {
	if err != nil {
		r.CountZoneFileError()
		r.log.Error("a zone file is not applied; the proxy serves what it has", "error", err)
	}
}

// runTask runs the task, if there is one, until ctx ends.
func (r *run) runTask(ctx context.Context, started func()) error {
	if r.settings.Task == nil {
		started()
		<-ctx.Done()
		return nil
	}
	owner, release, err := r.Signer()
	if err != nil {
		return usage.Misconfigured(err)
	}
	defer release()
	return r.settings.Task(ctx, owner, started)
}

// unlessInterrupted drops an error that came of being told to stop.
func unlessInterrupted(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil //nolint:nilerr // a stop is no failure
	}
	return err
}
