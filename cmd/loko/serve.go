package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/cmd/loko/internal/serve"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/cmd/loko/internal/zonesync"
	"github.com/loko-dns/loko/internal/format/invite"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
)

func serveCommand() *cli.Command {
	const tuning = "Tuning"
	return &cli.Command{
		Name: "serve", Category: proxiesCategory, ArgsUsage: "[ZONEFILE...]",
		Usage: "run a proxy",
		Description: `With an empty data folder and no --join, it starts a new tree and makes the keys
in LOKO_HOME, unless that home knows a tree with other members.

Zone files are applied as by apply, except those that have not changed since this
proxy last applied them: a restart undoes no later edit. A file that apply would
ask about needs --yes.

SIGHUP reloads the zone files, the key files and the configuration, and the log
names any setting that needs a restart.`,
		Flags: slices.Concat([]cli.Flag{
			&cli.PathFlag{Name: "data", Usage: "keep the proxy's state in `DIR`", DefaultText: "data in the home"},
			&cli.StringSliceFlag{
				Name: "dns", Value: cli.NewStringSlice("127.0.0.1:5300"), Usage: "answer DNS on `HOST:PORT`",
			},
			&cli.StringFlag{Name: "api", Value: "127.0.0.1:8053", Usage: "serve the HTTP API on `HOST:PORT`"},
			&cli.StringSliceFlag{
				Name: "api-allow", DefaultText: "everybody",
				Usage: "keep the API, the page and the metrics to a `NETWORK` or address; loopback is not implied",
			},
			&cli.PathFlag{
				Name: "api-cert",
				Usage: "serve the API over TLS with the certificate chain in a PEM `FILE`, " +
					"which may be replaced at any time",
			},
			&cli.PathFlag{Name: "api-key", Usage: "that certificate's key, in a PEM `FILE`"},
			&cli.StringFlag{Name: "overlay", Value: "127.0.0.1:7053", Usage: "accept other proxies on `HOST:PORT`"},
			&cli.StringFlag{
				Name: "advertise", Usage: "tell other proxies to dial `HOST:PORT`", DefaultText: "--overlay",
			},
			&cli.StringFlag{Name: "name", Usage: "the proxy's `NAME`", DefaultText: "proxy- and the start of its ID"},
			&cli.StringFlag{Name: "region", Usage: "the `REGION` that it stands in"},
			&cli.StringFlag{
				Name: "join", EnvVars: []string{"LOKO_JOIN"},
				Usage: "join a tree with a `TOKEN` from loko invite; " +
					"once joined, a member's HOST:PORT finds a tree that has moved",
			},
			&cli.PathFlag{Name: "config", Usage: "read flags, and zones = [...], from a TOML `FILE`"},
			&cli.BoolFlag{Name: "dry-run", Usage: "check the flags, the configuration and the zone files, and exit"},
			&cli.BoolFlag{Name: "merge", Usage: "merge changed zone files, and so keep what others have written"},
			&cli.BoolFlag{Name: "yes", Usage: "apply a zone file even if it removes much of its zone, or its keys"},
		}, logFlags(), []cli.Flag{
			originFlag(), dnssecFlag(), algorithmFlag(), homeFlag(),

			&cli.IntFlag{
				Category: tuning, Name: "workers", Usage: "answer UDP on `N` sockets",
				DefaultText: "one for each core",
			},
			&cli.DurationFlag{
				Category: tuning, Name: "lease",
				Usage: "on the root, the `TIME` that a lease lasts in the whole tree", DefaultText: "3s",
			},
			&cli.IntFlag{
				Category: tuning, Name: "max-children",
				Usage: "take `N` children, and more only if they have nowhere else to go", DefaultText: "8",
			},
			&cli.BoolFlag{
				Category: tuning, Name: "fixed-parent",
				Usage: "change parents only while the parent cannot reach the root",
			},
			blockCacheFlag(tuning),
			&cli.IntFlag{
				Category: tuning, Name: "cache-limit", Usage: "hold at most `N` keyspaces with replicas=demand",
				DefaultText: "no limit",
			},
			&cli.Float64Flag{
				Category: tuning, Name: "migration-threshold",
				Usage: "move a keyspace toward a neighbour with this `SHARE` of its demand, " +
					"from 0.5 to 1 (never)",
				DefaultText: "0.75",
			},
			&cli.Int64Flag{
				Category: tuning, Name: "migration-max-size", Usage: "move no keyspace of more than `BYTES`",
				DefaultText: "16777216",
			},
			&cli.DurationFlag{
				Category: tuning, Name: "migration-window", Usage: "count demand over this `TIME`",
				DefaultText: "10s",
			},
			&cli.DurationFlag{
				Category: tuning, Name: "link-delay",
				Usage: "for trials, delay the link to the parent by `TIME` each way",
			},
		}, historyFlags(), forecastFlags(), servePlacementFlags(), dnsFlags(), serveSignerFlags()),
		Action: runServe,
	}
}

func runServe(c *cli.Context) (err error) {
	d := newDaemon()
	defer func() { d.close(c, err) }()
	settings, err := serveSettings(c, d)
	if err != nil {
		return usage.Misconfigured(err)
	}
	if c.Bool("dry-run") {
		return dryRunServe(c, settings)
	}
	h := settings.Home // the settings hold the zone files, which must not stay in memory
	err = serve.Run(c.Context, settings, serve.Hangups{
		Reopen: d.reopened, Reload: d.reloads,
		Read: func() (serve.Update, error) { return rereadServe(c, h) },
	})
	if listen, ok := errors.AsType[*loko.ListenError](err); ok {
		return fmt.Errorf("cannot listen on %s: %w\nchoose another address with --%s",
			listen.Addr, listen.Err, listen.Service)
	}
	return err
}

// serveSettings reads the flags, the configuration and the zone files.
func serveSettings(c *cli.Context, d *daemon) (s serve.Settings, err error) {
	paths, err := loadServeConfig(c)
	if err != nil {
		return s, err
	}
	if err := d.openLog(c); err != nil {
		return s, err
	}
	if s.Home, err = homeOf(c); err != nil {
		return s, err
	}
	if s.Proxy, err = checkedProxyConfig(c, s.Home); err != nil {
		return s, err
	}
	s.Proxy.Workers = cmp.Or(s.Proxy.Workers, serve.TuneRuntime())
	if s.Signer, err = builtInSignerConfig(c); err != nil {
		return s, err
	}
	if err := checkZoneFlags(c, paths); err != nil {
		return s, err
	}
	s.Files, s.Unreadable = serveFiles(c, paths)
	return s, c.Err()
}

// loadServeConfig sets the flags that the configuration gives, and returns the paths of all zone files.
func loadServeConfig(c *cli.Context) (paths []string, err error) {
	dryRun := c.Bool("dry-run")
	listed, err := usage.LoadConfig(c, "config", "zones")
	if err != nil {
		return nil, err
	}
	if c.Bool("dry-run") != dryRun {
		return nil, usage.Errorf("%s: dry-run would keep the proxy from ever starting: give it as a flag",
			c.Path("config"))
	}
	// `--join "$(loko invite)"` must not start a new tree when the invite fails.
	if c.IsSet("join") && c.String("join") == "" {
		return nil, usage.Errorf("--join is empty: " +
			"give a token from `loko invite`, or leave the flag out to start a new tree")
	}
	return slices.Concat(listed, c.Args().Slice()), nil
}

// checkedProxyConfig returns the proxy's settings even if some are faulty.
func checkedProxyConfig(c *cli.Context, h home.Home) (config loko.ProxyConfig, err error) {
	config = proxyConfig(c)
	config.Data = cmp.Or(config.Data, h.Data())
	config.Placement, err = placementOptions(c, "migration-threshold")
	return config, errors.Join(err, checkProxyFlags(config, c.Duration("link-delay")))
}

// serveFiles returns the zone files that can be read, and the faults of the others.
func serveFiles(c *cli.Context, paths []string) (zonesync.Files, error) {
	files := zonesync.Files{Yes: c.Bool("yes"), Merge: c.Bool("merge")}
	if c.Bool("dnssec") {
		files.DNSSEC = new(algorithmOf(c))
	}
	read, err := readZoneFiles(c, paths)
	for i, file := range read {
		if file != nil {
			files.List = append(files.List, zonesync.File{Path: paths[i], ZoneFile: file})
		}
	}
	return files, err
}

func dryRunServe(c *cli.Context, s serve.Settings) error {
	preview, err := serve.DryRun(c.Context, s, func(url string, tree keyspace.ID) (*loko.Client, error) {
		transport, err := httpClient(c, s.Home, url)
		if err != nil {
			return nil, err
		}
		// The pins stay in memory, so that the home does not change either.
		return loko.NewClient(url, loko.ClientOptions{Trees: []keyspace.ID{tree}, HTTPClient: transport})
	})
	out := consoleOf(c)
	out.Warn(preview.Warnings...)
	if err != nil {
		return err
	}
	return out.Line(nil, "the settings are valid: %s", preview.Summary)
}

func proxyConfig(c *cli.Context) loko.ProxyConfig {
	config := loko.ProxyConfig{
		Data:               c.Path("data"),
		Join:               c.String("join"),
		DNS:                c.StringSlice("dns"),
		API:                c.String("api"),
		APIAllow:           c.StringSlice("api-allow"),
		Overlay:            c.String("overlay"),
		Advertise:          c.String("advertise"),
		APICertFile:        c.Path("api-cert"),
		APIKeyFile:         c.Path("api-key"),
		Name:               c.String("name"),
		Region:             c.String("region"),
		DNSOptions:         dnsOptions(c),
		Forecast:           forecastOptions(c),
		BlockCacheSize:     blockCacheSize(c),
		HistoryAge:         historyAge(c),
		HistorySize:        historySize(c),
		Workers:            c.Int("workers"),
		Lease:              c.Duration("lease"),
		CacheLimit:         c.Int("cache-limit"),
		MaxChildren:        c.Int("max-children"),
		FixedParent:        c.Bool("fixed-parent"),
		MigrationThreshold: c.Float64("migration-threshold"),
		MigrationMaxSize:   c.Int64("migration-max-size"),
		MigrationWindow:    c.Duration("migration-window"),
		Logger:             loggerOf(c),
	}
	if delay := c.Duration("link-delay"); delay > 0 {
		config.LinkDelay = func(string) time.Duration { return delay }
	}
	return config
}

// checkProxyFlags finds the mistakes that show without starting anything.
func checkProxyFlags(p loko.ProxyConfig, linkDelay time.Duration) error {
	var faults []error
	checkAddr := func(flag string, addrs ...string) {
		for _, addr := range addrs {
			_, port, _ := net.SplitHostPort(addr)
			if _, err := strconv.ParseUint(port, 10, 16); err != nil {
				faults = append(faults, fmt.Errorf("--%s %q is not HOST:PORT, such as 127.0.0.1:5300 or [::1]:5300",
					flag, addr))
			}
		}
	}
	checkAddr("dns", p.DNS...)
	checkAddr("dns-tls", p.DNSOptions.TLS...)
	checkAddr("dns-https", p.DNSOptions.HTTPS...)
	checkAddr("dns-quic", p.DNSOptions.QUIC...)
	checkAddr("api", p.API)
	checkAddr("overlay", p.Overlay)
	if linkDelay < 0 {
		faults = append(faults, errors.New("--link-delay cannot be negative"))
	}
	if err := p.Check(); err != nil {
		faults = append(faults, err)
	}
	if p.Join != "" && !invite.IsAddress(p.Join) {
		if _, err := invite.Parse(p.Join); err != nil {
			faults = append(faults, fmt.Errorf("--join: %w", err))
		}
	}
	if len(faults) > 0 {
		return usage.Errorf("%w", errors.Join(faults...))
	}
	return nil
}
