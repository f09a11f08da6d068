package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/signer"
)

// signerConfig returns the file's settings with the flags' added, if all are valid.
func signerConfig(c *cli.Context, prefix string) (config signer.DaemonConfig, err error) {
	if path := c.Path(prefix + "config"); path != "" {
		if config, err = readSignerConfig(path); err != nil {
			return config, err
		}
	}
	in, err := viewOf(c, prefix+"view")
	if err != nil {
		return config, err
	}
	config.View = cmp.Or(string(in), config.View)
	config.Listen = cmp.Or(c.String(prefix+"listen"), config.Listen)
	config.TSIGKeys = append(config.TSIGKeys, c.StringSlice(prefix+"tsig-key")...)
	config.AllowTransfer = append(config.AllowTransfer, c.StringSlice(prefix+"allow-transfer")...)
	if c.IsSet(prefix + "relay") {
		config.Relay = c.Bool(prefix + "relay")
	}
	config.HTTP = cmp.Or(c.String(prefix+"http"), config.HTTP)
	config.HTTPCert = cmp.Or(c.Path(prefix+"http-cert"), config.HTTPCert)
	config.HTTPKey = cmp.Or(c.Path(prefix+"http-key"), config.HTTPKey)
	config.Resolver = cmp.Or(c.String(prefix+"resolver"), config.Resolver)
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
	for _, value := range c.StringSlice(prefix + "reply-within") {
		if err := setReplyWithin(config, value); err != nil {
			faults = append(faults, fmt.Errorf("--%sreply-within: %w", prefix, err))
		}
	}
	caFile, caFileUsed := c.Path(prefix+"follow-ca-file"), false
	source := func(words []string) signer.FollowedZone {
		zone := signer.FollowedZone{
			Zone: words[0], Primary: words[1], Key: strings.Join(words[2:], ""),
			DNSSEC: c.Bool(prefix + "sign-followed"),
		}
		if strings.HasPrefix(zone.Primary, "tls://") {
			zone.CAFile = caFile
			caFileUsed = true
		}
		return zone
	}
	each("follow", "ZONE PRIMARY [KEY]", 2, 3, func(words []string) {
		config.Follow = append(config.Follow, source(words))
	})
	each("follow-catalog", "ZONE PRIMARY [KEY]", 2, 3, func(words []string) {
		config.FollowCatalogs = append(config.FollowCatalogs, source(words))
	})
	each("check", "NAME PROBE PRIMARY,... [BACKUP,...]", 3, 4, func(words []string) {
		config.Checks = append(config.Checks, signer.HealthCheck{
			Name: words[0], Probe: words[1], Primary: grant.CommaList(words[2]), Backup: grant.CommaList(words[3:]...),
		})
	})
	if c.Bool(prefix+"sign-followed") && !c.IsSet(prefix+"follow") && !c.IsSet(prefix+"follow-catalog") {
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

// setReplyWithin reads [KEY=]TIME into the grants of that key, or of all.
func setReplyWithin(config signer.DaemonConfig, value string) error {
	key, text, named := strings.Cut(value, "=")
	if !named {
		text = key
	}
	limit, err := time.ParseDuration(text)
	if err != nil || limit <= 0 {
		return errors.New("write [KEY=]TIME, such as 300ms or dhcp=300ms")
	}
	wanted, _ := tsig.CanonicalName(key)
	if keys, err := tsig.Load(config.TSIGKeys...); named && err == nil && keys[wanted].Name == "" {
		return errors.New("what comes before = is not the name of one of the TSIG keys")
	}
	found := false
	for i, g := range config.Allow {
		// A grant may leave its key out only if there is one.
		if name, _ := tsig.CanonicalName(g.Key); !named || g.Key == "" || name == wanted {
			config.Allow[i].ReplyWithin = limit
			found = true
		}
	}
	if !found {
		return errors.New("it is for a key that may update: allow that key some names")
	}
	return nil
}

func readSignerConfig(path string) (signer.DaemonConfig, error) {
	var file struct {
		Listen        string                `toml:"listen"`
		TSIGKeys      []string              `toml:"tsig-keys"`
		Allow         []signer.Grant        `toml:"allow"`
		Follow        []signer.FollowedZone `toml:"follow"`
		Catalogs      []signer.FollowedZone `toml:"follow-catalog"`
		Checks        []signer.HealthCheck  `toml:"check"`
		AllowTransfer []string              `toml:"allow-transfer"`
		Resolver      string                `toml:"resolver"`
		Relay         bool                  `toml:"relay"`
		View          string                `toml:"view"`
		HTTP          string                `toml:"http"`
		HTTPCert      string                `toml:"http-cert"`
		HTTPKey       string                `toml:"http-key"`
	}
	err := usage.DecodeFile(path, &file)
	beside := func(name string) string {
		if name == "" || filepath.IsAbs(name) {
			return name
		}
		return filepath.Join(filepath.Dir(path), name)
	}
	for i, source := range file.TSIGKeys {
		if _, err := os.Stat(beside(source)); err == nil || !strings.Contains(source, ":") {
			file.TSIGKeys[i] = beside(source)
		}
	}
	for _, sources := range [][]signer.FollowedZone{file.Follow, file.Catalogs} {
		for i, zone := range sources {
			sources[i].CAFile = beside(zone.CAFile)
		}
	}
	return signer.DaemonConfig{
		Listen: file.Listen, TSIGKeys: file.TSIGKeys, Allow: file.Allow, Follow: file.Follow, Checks: file.Checks,
		AllowTransfer: file.AllowTransfer, Relay: file.Relay,
		FollowCatalogs: file.Catalogs, Resolver: file.Resolver, View: file.View,
		HTTP: file.HTTP, HTTPCert: beside(file.HTTPCert), HTTPKey: beside(file.HTTPKey),
	}, err
}
