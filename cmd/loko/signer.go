package main

import (
	"fmt"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/reload"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/signer"
)

// servePrefix starts the names that the signer's flags have under serve.
const servePrefix = "signer-"

const signerCommandName = "signer"

func signerCommand() *cli.Command {
	return &cli.Command{
		Name: signerCommandName, Category: keysCategory,
		Usage: "re-sign zones, take dynamic updates, follow primaries and run health checks",
		Description: `With no settings it keeps the DNSSEC signatures of this home's zones fresh.

   loko signer --tsig-key acme.key --allow '_acme-challenge.**.example.com TXT'
   loko signer --relay --tsig-key dhcp.key --allow '*.lan.example.com' --reply-within 300ms
   loko signer --http 127.0.0.1:8081
   loko signer --follow 'example.com 192.0.2.53'
   loko signer --follow-catalog 'catalog.invalid 192.0.2.53' --resolver 127.0.0.1:53
   loko signer --check 'www.example.com https:///health 192.0.2.1,192.0.2.2 198.51.100.1'

In a name, * stands for one or more labels and ** for any number.

SIGHUP reloads the settings.`,
		Flags: slices.Concat(
			signerFlags("", ""),
			[]cli.Flag{&cli.BoolFlag{Name: "dry-run", Usage: "check the settings and exit"}, authorFlag()},
			logFlags(),
			slices.DeleteFunc(clientFlags(), isViewFlag), // the signer's own says more
		),
		Action: runSigner,
	}
}

func signerFlags(prefix, category string) []cli.Flag {
	return []cli.Flag{
		&cli.PathFlag{
			Category: category, Name: prefix + "config", Usage: "read the signer's settings from a TOML `FILE`",
		},
		&cli.StringFlag{
			Category: category, Name: prefix + "view",
			Usage: "take updates, follow, check and serve HTTP in the view `NAME`, and not in the public zones",
		},
		&cli.StringFlag{
			Category: category, Name: prefix + "listen", Usage: "take updates, NOTIFY, queries and transfers on `HOST:PORT`",
			DefaultText: "127.0.0.1:5320",
		},
		&cli.StringSliceFlag{
			Category: category, Name: prefix + "tsig-key",
			Usage: "a `FILE` of TSIG keys, or a key as [ALGORITHM:]NAME:SECRET",
		},
		&cli.StringSliceFlag{
			Category: category, Name: prefix + "allow",
			Usage: "allow updates by a `RULE`: '[KEY=]NAME,... [TYPE...]'",
		},
		&cli.StringSliceFlag{
			Category: category, Name: prefix + "reply-within",
			Usage: "after `[KEY=]TIME`, reply to an update once the root has it, even if an edge does not yet",
		},
		&cli.StringSliceFlag{
			Category: category, Name: prefix + "allow-transfer",
			Usage: "allow transfers from the signer by a `RULE` like serve's; a key that may update a zone needs none",
		},
		&cli.BoolFlag{
			Category: category, Name: prefix + "relay",
			Usage: "have every name server pass on updates, NOTIFY, and signed queries and transfers",
		},
		&cli.StringFlag{
			Category: category, Name: prefix + "http",
			Usage: "serve the web editor, the PowerDNS API, RRsets as JSON and dyndns2 on `HOST:PORT`",
		},
		&cli.PathFlag{
			Category: category, Name: prefix + "http-cert",
			Usage: "serve those over TLS with the certificate in a PEM `FILE`, as is required off loopback",
		},
		&cli.PathFlag{Category: category, Name: prefix + "http-key", Usage: "that certificate's key, in a PEM `FILE`"},
		&cli.StringSliceFlag{
			Category: category, Name: prefix + "follow",
			Usage: "copy a zone from a `SOURCE`: 'ZONE PRIMARY [KEY]'",
		},
		&cli.StringSliceFlag{
			Category: category, Name: prefix + "follow-catalog",
			Usage: "copy every zone that a catalog zone lists, from its `SOURCE`: 'ZONE PRIMARY [KEY]'",
		},
		&cli.PathFlag{
			Category: category, Name: prefix + "follow-ca-file",
			Usage: "trust the certificates in `FILE` for each tls:// primary that a flag names",
		},
		&cli.BoolFlag{
			Category: category, Name: prefix + "sign-followed",
			Usage: "sign the zones of --" + prefix + "follow and --" + prefix + "follow-catalog with DNSSEC",
		},
		&cli.StringFlag{
			Category: category, Name: prefix + "resolver",
			Usage: "publish the addresses of ALIAS records, as the recursive server at `HOST:PORT` gives them",
		},
		&cli.StringSliceFlag{
			Category: category, Name: prefix + "check",
			Usage: "run a health `CHECK`: 'NAME PROBE PRIMARY,... [BACKUP,...]'",
		},
	}
}

func runSigner(c *cli.Context) (err error) {
	d := newDaemon()
	defer func() { d.close(c, err) }()
	config, err := signerConfig(c, "")
	if err != nil {
		return usage.Misconfigured(err)
	}
	if err := d.openLog(c); err != nil {
		return err
	}
	if c.Bool("dry-run") {
		return printSignerConfig(c, config)
	}
	s, err := awaitProxy(c)
	if c.Err() != nil {
		return nil
	} else if err != nil {
		return err
	}
	defer s.client.Close()
	config.Logger = loggerOf(c)
	running, err := s.Start(c.Context, config)
	if err != nil {
		return err
	}
	defer running.Close()
	for {
		select {
		case <-d.reloads:
			reloadSigner(c, running)
		case <-c.Done():
			return nil
		}
	}
}

func reloadSigner(c *cli.Context, running *signer.Daemon) {
	config, err := signerConfig(c, "")
	if err == nil {
		err = running.Reload(config)
	}
	report := reload.Report{Log: loggerOf(c)}
	report.Fault("the signer keeps its old settings", err)
	report.End()
}

func printSignerConfig(c *cli.Context, config signer.DaemonConfig) error {
	counts := struct {
		Grants   int `json:"grants"`
		Followed int `json:"followed"`
		Checks   int `json:"checks"`
		Catalogs int `json:"catalogs,omitempty"`
	}{len(config.Allow), len(config.Follow), len(config.Checks), len(config.FollowCatalogs)}
	catalogs := ""
	if counts.Catalogs > 0 {
		catalogs = fmt.Sprintf(", followed catalogs %d", counts.Catalogs)
	}
	return consoleOf(c).Line(counts, "the settings are valid: grants %d, followed zones %d, checks %d%s",
		counts.Grants, counts.Followed, counts.Checks, catalogs)
}

// serveSignerFlags are the flags of serve that run a signer beside the proxy.
func serveSignerFlags() []cli.Flag {
	const category = "Signer"
	return append(signerFlags(servePrefix, category), &cli.BoolFlag{
		Category: category, Name: "signer",
		Usage: "also run loko signer, as --dnssec or any --" + servePrefix + " flag implies",
	})
}

// builtInSignerConfig returns the settings of the signer that serve must run beside the proxy, or nil.
func builtInSignerConfig(c *cli.Context) (*signer.DaemonConfig, error) {
	// Signatures expire unless something renews them.
	wanted := c.Bool("signer") || !c.IsSet("signer") && c.Bool("dnssec")
	for _, flag := range signerFlags(servePrefix, "") {
		wanted = wanted || !c.IsSet("signer") && c.IsSet(flag.Names()[0])
	}
	if !wanted {
		return nil, nil
	}
	config, err := signerConfig(c, servePrefix)
	if err != nil {
		return nil, err
	}
	return &config, nil
}
