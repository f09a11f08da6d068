package serve

import (
	"context"
	"errors"
	"runtime/debug"
	"sync"

	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/cmd/loko/internal/reload"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/cmd/loko/internal/zonesync"
	"github.com/loko-dns/loko/internal/format/invite"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

// Settings are all that `loko serve` was told.
type Settings struct {
	Home  home.Home
	Proxy loko.ProxyConfig
	Files zonesync.Files
	// Unreadable is the error of the zone files that are missing from Files.
	Unreadable error
	// Signer is nil unless one is to run beside the proxy.
	Signer *signer.DaemonConfig
}

// Run serves until ctx ends, which is no error. The proxy's /readyz fails until
// the files are applied and the signer, if there is one, has started.
func Run(ctx context.Context, settings Settings, hangups Hangups) error {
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

	r := &run{Server: s, firstStart: tree == keyspace.ID{}}
	running, stop := context.WithCancel(ctx)
	var reopening sync.WaitGroup
	reopening.Go(func() { r.reopenDnstap(running, hangups.Reopen) })
	err = r.prepare(running, settings)
	if err == nil {
		close(prepared)
		s.log.Info("ready")
		// Queries allocate nothing, so no collection would come to clear up after loading.
		go debug.FreeOSMemory()
		r.reloadWhenAsked(running, hangups)
		s.log.Info("stopping")
	}
	stop()
	r.signer.stop()
	r.files.stop()
	reopening.Wait()
	return errors.Join(unlessInterrupted(ctx, err), s.Close())
}

// A run is a server, and the work that goes on beside it.
type run struct {
	*Server
	firstStart bool
	files      fileApplier
	signer     builtInSigner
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

// prepare applies the zone files, and starts the signer.
func (r *run) prepare(ctx context.Context, settings Settings) error {
	if err := r.WaitReady(ctx); err != nil {
		return err
	}
	name := r.author(ctx)
	r.files = fileApplier{server: r.Server, proxy: settings.Proxy, author: name}
	r.signer = builtInSigner{server: r.Server, author: name}
	if err := r.applyAtStart(ctx, settings.Files, settings.Unreadable); err != nil {
		return err
	}
	return r.signer.configure(ctx, settings.Signer)
}

// applyAtStart fails for a fault in the files only if that leaves no zone unserved.
func (r *run) applyAtStart(ctx context.Context, files zonesync.Files, unreadable error) error {
	switch {
	case len(files.List) == 0 && unreadable == nil:
		return nil
	case !r.firstStart && r.hasZones(ctx):
		r.files.applyOrLog(ctx, files, unreadable, &reload.Report{Log: r.log}, func() {})
		return ctx.Err()
	case unreadable != nil:
		return usage.Misconfigured(unreadable)
	}
	return r.files.applyOrFail(ctx, files)
}

func (r *run) author(ctx context.Context) string {
	client, err := r.NewClient()
	if err != nil {
		return unnamedAuthor
	}
	defer client.Close()
	return authorAt(ctx, client)
}

const unnamedAuthor = "serve"

// authorAt returns the name that the process behind a client goes by in the logs of zones.
func authorAt(ctx context.Context, client *loko.Client) string {
	status, err := client.Status(ctx, false)
	if err != nil {
		return unnamedAuthor
	}
	return zonesync.AuthorOn(status.Name)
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

// unlessInterrupted drops an error that came of being told to stop.
func unlessInterrupted(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil //nolint:nilerr // a stop is no failure
	}
	return err
}
