package serve

import (
	"cmp"
	"context"
	"errors"
	"runtime/debug"

	"github.com/loko-dns/loko/cmd/loko/internal/reload"
	"github.com/loko-dns/loko/cmd/loko/internal/zonesync"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

// Hangups are what a run does on SIGHUP.
type Hangups struct {
	// A signal on Reopen has the dnstap file reopened. One on Reload waits
	// until the start or the reload that is under way has ended.
	Reopen, Reload <-chan struct{}
	// Read fails if the configuration cannot be read at all.
	Read func() (Update, error)
}

// An Update is the settings as a reload finds them. A fault in one part holds up no other.
type Update struct {
	DNS      loko.DNSOptions
	APIAllow []string
	// ProxyFault is what would keep the proxy from starting with these settings.
	ProxyFault error
	// Restart names the settings that differ from the start's, and cannot be taken up.
	Restart []string

	// Signer is nil if none is to run, or if there is a SignerFault.
	Signer      *signer.DaemonConfig
	SignerFault error

	// Files returns the zone files that can be read, and the faults of the others.
	Files func() (zonesync.Files, error)
}

// reloadWhenAsked returns when ctx ends.
func (r *run) reloadWhenAsked(ctx context.Context, hangups Hangups) {
	for {
		select {
		case <-hangups.Reload:
			r.reload(ctx, hangups.Read)
		case <-ctx.Done():
			return
		}
	}
}

func (r *run) reload(ctx context.Context, read func() (Update, error)) {
	report := &reload.Report{Log: r.log}
	end := func() {
		r.CountReload(report.Failed())
		report.End()
	}
	u, err := read()
	if err != nil {
		report.Fault("the configuration is faulty, so nothing is reloaded", err)
		end()
		return
	}
	report.NeedsRestart(u.Restart)
	err = errors.Join(r.ReloadDNS(u.DNS), r.ReloadAPIAllow(u.APIAllow))
	// ProxyFault has this error too, unless a file has just changed.
	report.Fault("a faulty setting keeps its old value", cmp.Or(u.ProxyFault, err))
	if u.SignerFault == nil {
		u.SignerFault = r.signer.configure(ctx, u.Signer)
	}
	report.Fault("the signer keeps its old settings", u.SignerFault)

	// Last, as they may be slow to read and to apply.
	files, unreadable := u.Files()
	r.files.applyOrLog(ctx, files, unreadable, report, end)
	if len(files.List) > 0 {
		go debug.FreeOSMemory()
	}
}
