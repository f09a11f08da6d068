package signer

import (
	"context"
	"log/slog"

	"github.com/loko-dns/loko/signer/internal/daemon"
	"github.com/loko-dns/loko/signer/internal/follow"
	"github.com/loko-dns/loko/signer/internal/health"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/update"
)

// DaemonConfig says what [Signer.Run] does besides keeping signatures fresh.
// docs/reference/signer.md describes each setting.
type DaemonConfig struct {
	// Listen is the HOST:PORT for updates, NOTIFY, queries and transfers, by default
	// 127.0.0.1:5320. It is bound only if there are grants, followed zones or rules for transfers.
	Listen string
	// TSIGKeys are files of keys, or keys written [ALGORITHM:]NAME:SECRET.
	TSIGKeys []string
	Allow    []Grant
	Follow   []FollowedZone
	Checks   []HealthCheck

	// FollowCatalogs are catalog zones (RFC 9432). Each zone that one lists is followed from the same primary.
	FollowCatalogs []FollowedZone
	// Resolver is the HOST:PORT of a recursive server, which is asked for the targets of ALIAS records.
	// Without one, the signer leaves their addresses as they are.
	Resolver string

	// AllowTransfer has rules like a proxy's. A key that has a grant in a zone needs none.
	AllowTransfer []string
	// Relay has every proxy's DNS port take updates, NOTIFY, and signed queries and transfers for this signer.
	Relay bool
	// HTTP is the HOST:PORT for the PowerDNS API, RRsets as JSON, dyndns2 and the web editor.
	// Unless it is on loopback it needs HTTPCert and HTTPKey, which name PEM files.
	HTTP, HTTPCert, HTTPKey string
	// View, unless it is empty, is where all of the above work. Signatures and editors' edits
	// are seen to in every view regardless.
	View string

	// Logger may be nil.
	Logger *slog.Logger
	// Ready, unless nil, is called once the daemon has started, with the address
	// that it listens on, if any.
	Ready func(addr string)
}

type (
	// A Grant lets a TSIG key update some names and types.
	Grant = update.Grant
	// A FollowedZone is a zone that comes from another primary server.
	FollowedZone = follow.Source
	// A HealthCheck publishes those addresses of a name that work.
	HealthCheck = health.Check
)

// Check returns all the mistakes that show without starting anything.
func (c DaemonConfig) Check() error {
	return daemon.Config(c).Check()
}

// Run is the signer daemon. Until ctx ends, it keeps the signatures of this
// owner's zones fresh, applies their editors' edits, and takes updates,
// follows primaries and runs health checks as configured. It takes up imported
// working keys and changed TSIG key files by itself. It fails only if it cannot
// start: it outwaits a tree that does not answer.
func (s *Signer) Run(ctx context.Context, c DaemonConfig) error {
	d, err := s.Start(ctx, c)
	if err != nil {
		return err
	}
	<-ctx.Done()
	d.Close()
	return nil
}

// A Daemon is a signer daemon that has started.
type Daemon struct{ runner *daemon.Runner }

// Start is [Signer.Run] for a program that reloads. It returns once the daemon
// has started. The caller must close that, even if ctx has ended.
func (s *Signer) Start(ctx context.Context, c DaemonConfig) (*Daemon, error) {
	if s.keys == nil {
		return nil, keyring.ErrNoKeys
	}
	if err := s.keys.CheckNotEditor(); err != nil {
		return nil, err
	}
	public := s.InView("")
	if c.View != "" {
		s = s.InView(c.View)
	}
	parts := daemon.Parts{
		Client:     s.client,
		Finder:     s.finder,
		Committer:  s.committer,
		Finisher:   s.finisher,
		Files:      s.files,
		Everywhere: public.finder,
		Signing:    public.signing,
		Catalogs:   public.catalogs,
	}
	runner, err := daemon.Start(ctx, parts, daemon.Config(c))
	if err != nil {
		return nil, err
	}
	return &Daemon{runner}, nil
}

// Reload takes up new settings, all but Logger and Ready, or else fails and changes
// nothing. Updates that have arrived end under the old ones. An address, a followed
// zone or a health check that is unchanged goes on undisturbed.
func (d *Daemon) Reload(c DaemonConfig) error { return d.runner.Reload(daemon.Config(c)) }

// HTTPURL returns where the daemon serves HTTP, or "" if it does not.
func (d *Daemon) HTTPURL() string { return d.runner.HTTPURL() }

// Close stops the daemon, and waits up to 5 s for the changes that are under way.
func (d *Daemon) Close() { d.runner.Close() }
