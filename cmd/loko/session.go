package main

import (
	"errors"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

func consoleOf(c *cli.Context) console.Console {
	out := console.Console{In: os.Stdin, Out: c.App.Writer, Err: c.App.ErrWriter, JSON: c.Bool("json")}
	if logsJSON(c) {
		out.Err = warningLog{loggerOf(c)}
	}
	return out
}

func homeOf(c *cli.Context) (home.Home, error) { return home.Find(c.Path("home")) }

// dial returns a client of the proxy that the flags or the home name.
func dial(c *cli.Context) (*loko.Client, error) {
	h, err := homeOf(c)
	if err != nil {
		return nil, err
	}
	return dialWith(c, loko.ClientOptions{Pins: loko.OpenPins(h.Pins())})
}

// dialWith is dial with the caller's choice of pins and trees.
func dialWith(c *cli.Context, options loko.ClientOptions) (*loko.Client, error) {
	h, err := homeOf(c)
	if err != nil {
		return nil, err
	}
	server := c.String("server")
	if server == "" {
		if server, err = h.Server(c.Context); err != nil {
			return nil, err
		}
	}
	options.Rebind = c.Bool("rebind")
	options.Causal = c.Path("token-file") != ""
	options.Warn = func(message string) { consoleOf(c).Warnf("%s", message) }
	if servers := strings.Fields(strings.ReplaceAll(server, ",", " ")); options.Rebind && len(servers) > 0 {
		server, options.Fallbacks = servers[0], servers[1:]
	}
	if options.HTTPClient, err = httpClient(c, h, server); err != nil {
		return nil, err
	}
	client, err := loko.NewClient(server, options)
	if err != nil {
		return nil, usage.Errorf("--server: %w", err)
	}
	return client, errors.Join(presentCredentials(c, client), carryToken(c, client))
}

// connect is dial for a command that verifies. It tells the user when that
// rests on the proxy's own word for which tree it serves.
func connect(c *cli.Context) (*loko.Client, error) {
	client, err := dial(c)
	if err != nil {
		return nil, err
	}
	trusted, err := client.Pins().Trees()
	if err != nil {
		return nil, err
	}
	tree, err := client.Tree(c.Context)
	if err == nil && len(trusted) == 0 {
		consoleOf(c).Warnf("trusting tree %s from now on, as the first that this LOKO_HOME has met: compare it with the operator's `loko trust show`", tree)
	}
	return client, err
}

func openKeys(c *cli.Context) (*signer.Keys, error) {
	h, err := homeOf(c)
	if err != nil {
		return nil, err
	}
	return signer.OpenKeys(h.Keys())
}

// connectSigner is connect for a command that signs.
func connectSigner(c *cli.Context) (*signer.Signer, *loko.Client, error) {
	client, err := connect(c)
	if err != nil {
		return nil, nil, err
	}
	keys, err := openKeys(c)
	if err != nil {
		return nil, nil, err
	}
	after, err := versionsAfter(c, client)
	return signer.New(keys, client).After(after...), client, err
}

// connectKeyspace is connect for a command whose first argument names a keyspace.
func connectKeyspace(c *cli.Context, level keyspace.Level) (*loko.Client, keyspace.ID, error) {
	client, err := connect(c)
	if err != nil {
		return nil, keyspace.ID{}, err
	}
	id, err := client.FindKeyspace(c.Context, c.Args().First(), level)
	return client, id, err
}
