package serve

import (
	"context"
	"errors"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/loko-dns/loko/cmd/loko/internal/reload"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/cmd/loko/internal/zones"
	"github.com/loko-dns/loko/cmd/loko/internal/zonesync"
	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/signer"
)

// treeTimeout is how long a proxy that has zones stays unready, or puts off the next
// reload, for the sake of files that it cannot apply because the tree does not answer.
const treeTimeout = 10 * time.Second

// A fileApplier takes zone files into a server's tree, one list at a time.
type fileApplier struct {
	server *Server
	proxy  loko.ProxyConfig
	author string

	cancel     context.CancelFunc // ends the work in the background; nil before any
	background sync.WaitGroup
}

func (a *fileApplier) applyOrFail(ctx context.Context, files zonesync.Files) error {
	report, err := a.apply(ctx, files, func() {})
	if errors.Is(err, signer.ErrNoKey) {
		return usage.Misconfigured(err)
	} else if err != nil {
		return err
	}
	err = zones.JoinFaults(report.Failed)
	if err == nil {
		a.logReport(report, &reload.Report{Log: a.server.log})
	} else if !errors.Is(err, overlay.ErrStorage) {
		err = usage.Misconfigured(err)
	}
	return err
}

// applyOrLog calls done when it has logged what became of the files. If the tree does not answer,
// it returns early and leaves the work running, which the next call ends without calling done.
func (a *fileApplier) applyOrLog(
	ctx context.Context, files zonesync.Files, unreadable error, faults *reload.Report, done func(),
) {
	a.stop()
	if ctx.Err() != nil {
		return
	}
	a.logFault(unreadable, faults)
	if len(files.List) == 0 {
		done()
		return
	}
	ctx, a.cancel = context.WithCancel(ctx)
	began := time.Now()
	released := make(chan struct{})
	release := sync.OnceFunc(func() { close(released) })
	a.background.Go(func() {
		defer release()
		report, err := a.apply(ctx, files, func() {
			if time.Since(began) > treeTimeout {
				release()
			}
		})
		if ctx.Err() == nil {
			a.logFault(err, faults)
			a.logReport(report, faults)
			done()
			release()
			a.retryUntilStored(ctx, files, report, err)
		}
	})
	<-released
}

// retryUntilStored applies the files again for as long as a disk refuses them: the
// root's, or the one with this proxy's ledger.
func (a *fileApplier) retryUntilStored(ctx context.Context, files zonesync.Files, report zonesync.Report, err error) {
	refused := func() bool {
		all := errors.Join(err, errors.Join(report.Failed...))
		return errors.Is(all, overlay.ErrStorage) || errors.Is(all, syscall.ENOSPC) || errors.Is(all, syscall.EDQUOT)
	}
	// Comparing large files takes long, so the pauses grow.
	for pause := diskRetry; refused() && clock.Sleep(ctx, pause); pause = min(2*pause, time.Minute) {
		report, err = a.apply(ctx, files, func() {})
		if ctx.Err() == nil && !refused() {
			faults := &reload.Report{Log: a.server.log}
			a.logFault(err, faults)
			a.logReport(report, faults)
		}
	}
}

// stop gives up on files that still wait for the tree.
func (a *fileApplier) stop() {
	if a.cancel != nil {
		a.cancel()
	}
	a.background.Wait()
}

func (a *fileApplier) apply(ctx context.Context, files zonesync.Files, waiting func()) (zonesync.Report, error) {
	keys, client, err := a.server.connect()
	if err != nil {
		return zonesync.Report{}, err
	}
	defer client.Close()
	files.Author = a.author
	return newSyncer(a.proxy, files, a.server.Tree(), keys, client).Apply(ctx, waiting)
}

func newSyncer(
	proxy loko.ProxyConfig, files zonesync.Files, tree keyspace.ID, keys *signer.Keys, client *loko.Client,
) *zonesync.Syncer {
	ledger, err := zonesync.OpenLedger(proxy.Data, tree)
	if err != nil {
		proxy.Logger.Warn("only the zones' logs can show which files were applied before", "error", err)
	}
	return zonesync.New(files, ledger, keys, client, proxy.Logger)
}

func (a *fileApplier) logReport(report zonesync.Report, faults *reload.Report) {
	for _, warning := range report.Warnings {
		a.server.log.Warn(warning)
	}
	for _, err := range slices.Concat(report.Withheld, report.Failed) {
		a.logFault(err, faults)
	}
	a.server.log.Info("zone files", "applied", report.Applied, "unchanged", report.Unchanged)
}

func (a *fileApplier) logFault(err error, faults *reload.Report) {
	if err != nil {
		a.server.CountZoneFileError()
		faults.Fault("a zone file is not applied; the proxy serves what it has", err)
	}
}
