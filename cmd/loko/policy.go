package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"strings"

	"github.com/miekg/dns"
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

func policyCommand() *cli.Command {
	return &cli.Command{
		Name: "policy", Category: zonesCategory, ArgsUsage: "ZONE [KEY=VALUE...]",
		Usage: "show or change how a zone or a plain keyspace is served",
		Description: `level=       of DNS queries: linearizable, cluster, fresh, bounded=30s or local
level:NAME=  of some queries, as in level:_acme-challenge/TXT=linearizable; default removes it
max-missed=  how many updates a bounded read may lack: 1 to 255, or any
replicas=    who is sent each update: all proxies, or those with demand
cut-off=     what a cut-off proxy answers: stale data, or fail with SERVFAIL
durability=  whose disk has an acknowledged update: root, or local
regions=     where it may be hosted, with commas, or any
access=      who may read: public, or private (see loko grant)`,
		Flags:  writerFlags(),
		Action: policy,
	}
}

func policy(c *cli.Context) error {
	act := readPolicy
	if c.NArg() > 1 {
		act = changePolicy
	}
	p, err := act(c)
	if errors.Is(err, client.ErrNoZone) {
		return suggestAdmitted(c, err)
	}
	if err != nil {
		return err
	}
	return consoleOf(c).Result(maps.Collect(p.Settings()), func(w io.Writer) {
		for key, value := range p.Settings() {
			fmt.Fprintf(w, "%s=%s\n", key, value)
		}
	})
}

// suggestAdmitted gives the ID of a zone that is admitted but not yet served, if that explains err.
func suggestAdmitted(c *cli.Context, err error) error {
	conn, failure := dial(c)
	if failure != nil {
		return err
	}
	directory, failure := conn.Directory(c.Context, keyspace.Level{}, keyspace.AdmissionsSpan())
	if failure != nil {
		return err
	}
	name := view.Name(conn.View()).Qualify(dns.CanonicalName(c.Args().First()))
	admissions, _ := directory.Admissions() // their span was just proved
	for id, a := range admissions {
		if a.Kind == keyspace.KindData && a.Name == name {
			return fmt.Errorf("%w: %s is admitted but not served, so give its ID in place of its name: %s",
				client.ErrNoZone, name, id)
		}
	}
	return err
}

func readPolicy(c *cli.Context) (keyspace.Policy, error) {
	k, err := connectKeyspace(c)
	if err != nil {
		return keyspace.Policy{}, err
	}
	state, err := k.client.Read(c.Context, k.id, keyspace.Level{}, keyspace.PolicySpan())
	if err != nil {
		return keyspace.Policy{}, err
	}
	if state.Version() == 0 { // Nothing signed stands behind the defaults.
		return keyspace.Policy{}, fmt.Errorf("%w of keyspace %s", client.ErrEmpty, k.id)
	}
	return state.Policy()
}

func changePolicy(c *cli.Context) (keyspace.Policy, error) {
	change := func(p *keyspace.Policy) error {
		for _, setting := range c.Args().Tail() {
			key, value, ok := strings.Cut(setting, "=")
			if !ok {
				return usage.Errorf("%q is not KEY=VALUE, such as level=fresh", setting)
			}
			if err := p.Set(key, value); err != nil {
				return usage.Errorf("%w", err)
			}
		}
		return nil
	}
	if err := change(new(keyspace.Policy)); err != nil {
		return keyspace.Policy{}, err
	}
	s, err := connectSigner(c)
	if err != nil {
		return keyspace.Policy{}, err
	}
	p, result, err := s.SetPolicy(c.Context, c.Args().First(), change)
	consoleOf(c).Warn(result.Warnings...)
	return p, err
}
