// Package daemon is the signer that keeps running. It renews signatures, and commits
// what packages update, inbox, follow and health ask for, in batches.
package daemon

import (
	"context"
	"log/slog"
	"sync/atomic"

	"github.com/miekg/dns"
	"golang.org/x/time/rate"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/catalog"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/members"
	"github.com/loko-dns/loko/signer/internal/mirror"
	"github.com/loko-dns/loko/signer/internal/query"
	"github.com/loko-dns/loko/signer/internal/signing"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// Parts are what the daemon reads and writes through. They work in its view, if it has one.
type Parts struct {
	Client    *client.Client
	Finder    *directory.Finder
	Committer *commit.Committer
	Finisher  *zoneedit.Finisher
	Files     *apply.Service
	// Everywhere, Signing and Catalogs are in no view, and so take any zone by its qualified name.
	// Signatures and editors' edits need a signer wherever their zone is.
	Everywhere *directory.Finder
	Signing    *signing.Service
	Catalogs   *catalog.Service
}

// A daemon serves the ways in. A [Runner] starts them.
type daemon struct {
	settings atomic.Pointer[settings]
	log      *slog.Logger

	parts   Parts
	zones   *mirror.Set
	writers *writers
	queries *query.Server
	members *members.Consumer
	// strangers limits the lines that those without a key can have logged.
	strangers *rate.Limiter
}

// editName is a [health.Editor].
func (d *daemon) editName(ctx context.Context, name string, change draft.Update) error {
	zone, err := d.parts.Client.FindZone(ctx, name, dns.TypeA, commit.Linearizable)
	if err != nil {
		return err
	}
	if err := d.settings.Load().writable(zone.Origin); err != nil {
		return err
	}
	credit := d.parts.Committer.Credit()
	credit.Message = "health check of " + name
	return d.writers.begin(d.qualify(zone.Origin), &request{credit: credit}, change)()
}

// judge is [inbox.Inbox.Judge].
func (d *daemon) judge(name string, j *edits.Judgement) error {
	if origin, in := view.Split(name); in == d.parts.Finder.View() {
		j.Failure = d.settings.Load().writable(origin)
	}
	return d.writers.judge(name, j)
}

// qualify returns the name by which writers and the root know a zone of the daemon's view.
func (d *daemon) qualify(origin string) string { return d.parts.Finder.View().Qualify(origin) }
