package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/reload"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/signer"
)

// servePrefix starts the names that the signer's flags have under serve.
const servePrefix = "signer-"

func signerCommand() *cli.Command {
	return &cli.Command{
		Name: "signer", Category: keysCategory,
		Usage: "re-sign zones, take dynamic updates, follow primaries and run health checks",
		Description: `With no settings it keeps the DNSSEC signatures of this home's zones fresh.

   loko signer --tsig-key acme.key --allow '_acme-challenge.**.example.com TXT'
   loko signer --follow 'example.com 192.0.2.53'
   loko signer --check 'www.example.com https:///health 192.0.2.1,192.0.2.2 198.51.100.1'

In a name, * stands for one or more labels and ** for any number.

SIGHUP reloads the settings.`,
		Flags: clientFlags(slices.Concat(
			signerFlags("", ""),
			[]cli.Flag{&cli.BoolFlag{Name: "dry-run", Usage: "check the settings and exit"}, authorFlag()},
			logFlags(),
		)...),
		Action: runSigner,
	}
}

func signerFlags(prefix, category string) []cli.Flag {
	return []cli.Flag{
		&cli.PathFlag{
			Category: category, Name: prefix + "config", Usage: "read the signer's settings from a TOML `FILE`",
		},
		&cli.StringFlag{
			Category: category, Name: prefix + "listen", Usage: "take updates and NOTIFY on `HOST:PORT`",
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
			Category: category, Name: prefix + "follow",
			Usage: "copy a zone from a `SOURCE`: 'ZONE PRIMARY [KEY]'",
		},
		&cli.PathFlag{
			Category: category, Name: prefix + "follow-ca-file",
			Usage: "trust the certificates in `FILE` for each tls:// primary of --" + prefix + "follow",
		},
		&cli.BoolFlag{
			Category: category, Name: prefix + "sign-followed",
			Usage: "sign the zones of --" + prefix + "follow with DNSSEC",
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
	}{len(config.Allow), len(config.Follow), len(config.Checks)}
	return consoleOf(c).Line(counts, "the settings are valid: grants %d, followed zones %d, checks %d",
		counts.Grants, counts.Followed, counts.Checks)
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

// signerConfig returns the file's settings with the flags' added, if all are valid.
func signerConfig(c *cli.Context, prefix string) (config signer.DaemonConfig, err error) {
	if path := c.Path(prefix + "config"); path != "" {
		if config, err = readSignerConfig(path); err != nil {
			return config, err
		}
	}
	config.Listen = cmp.Or(c.String(prefix+"listen"), config.Listen)
	config.TSIGKeys = append(config.TSIGKeys, c.StringSlice(prefix+"tsig-key")...)
	var faults []error
	each := func(flag, form string, least, most int, add func(words []string)) {
		for _, value := range c.StringSlice(prefix + flag) {
			if words := strings.Fields(value); len(words) < least || len(words) > most {
				faults = append(faults, fmt.Errorf("--%s%s %q: write '%s', in quotes", prefix, flag, value, form))
			} else {
				add(words)
			}
		}
	}
	each("allow", "[KEY=]NAME,... [TYPE...]", 1, math.MaxInt, func(words []string) {
		key, names, named := strings.Cut(words[0], "=")
		if !named {
			key, names = "", key
		}
		config.Allow = append(config.Allow, signer.Grant{
			Key: key, Names: grant.CommaList(names), Types: grant.CommaList(words[1:]...),
		})
	})
	caFile, caFileUsed := c.Path(prefix+"follow-ca-file"), false
	each("follow", "ZONE PRIMARY [KEY]", 2, 3, func(words []string) {
		zone := signer.FollowedZone{
			Zone: words[0], Primary: words[1], Key: strings.Join(words[2:], ""),
			DNSSEC: c.Bool(prefix + "sign-followed"),
		}
		if strings.HasPrefix(zone.Primary, "tls://") {
			zone.CAFile = caFile
			caFileUsed = true
		}
		config.Follow = append(config.Follow, zone)
	})
	each("check", "NAME PROBE PRIMARY,... [BACKUP,...]", 3, 4, func(words []string) {
		config.Checks = append(config.Checks, signer.HealthCheck{
			Name: words[0], Probe: words[1], Primary: grant.CommaList(words[2]), Backup: grant.CommaList(words[3:]...),
		})
	})
	if c.Bool(prefix+"sign-followed") && !c.IsSet(prefix+"follow") {
		faults = append(faults, fmt.Errorf("--%[1]ssign-followed needs --%[1]sfollow: in a file, write dnssec = true",
			prefix))
	}
	if caFile != "" && !caFileUsed {
		faults = append(faults, fmt.Errorf("--%[1]sfollow-ca-file needs a --%[1]sfollow with a tls:// primary", prefix))
	}
	if len(faults) == 0 {
		faults = append(faults, config.Check())
	}
	if err := errors.Join(faults...); err != nil {
		return config, usage.Errorf("%w", err)
	}
	return config, nil
}

func readSignerConfig(path string) (signer.DaemonConfig, error) {
	var file struct {
		Listen   string                `toml:"listen"`
		TSIGKeys []string              `toml:"tsig-keys"`
		Allow    []signer.Grant        `toml:"allow"`
		Follow   []signer.FollowedZone `toml:"follow"`
		Checks   []signer.HealthCheck  `toml:"check"`
	}
	err := usage.DecodeFile(path, &file)
	for i, source := range file.TSIGKeys {
		beside := filepath.Join(filepath.Dir(path), source)
		if _, err := os.Stat(beside); !filepath.IsAbs(source) && (err == nil || !strings.Contains(source, ":")) {
			file.TSIGKeys[i] = beside
		}
	}
	for i, zone := range file.Follow {
		if zone.CAFile != "" && !filepath.IsAbs(zone.CAFile) {
			file.Follow[i].CAFile = filepath.Join(filepath.Dir(path), zone.CAFile)
		}
	}
	return signer.DaemonConfig{
		Listen: file.Listen, TSIGKeys: file.TSIGKeys, Allow: file.Allow, Follow: file.Follow,
		Checks: file.Checks,
	}, err
}
