package main

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"os/user"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

func homeFlag() cli.Flag {
	return &cli.PathFlag{
		Name: "home", EnvVars: []string{"LOKO_HOME"}, DefaultText: "loko in the user's configuration folder",
		Usage: "keep keys, trust and pinned heads in `DIR`",
	}
}

func jsonFlag() cli.Flag {
	return &cli.BoolFlag{Name: "json", Usage: "print the result as JSON"}
}

// clientFlags returns a command's own flags, then those of every client command.
func clientFlags(own ...cli.Flag) []cli.Flag {
	return append(own, &cli.StringFlag{
		Name: "server", EnvVars: []string{"LOKO_SERVER"}, DefaultText: "the one that runs from this home",
		Usage: "talk to the proxy whose API is at `URL`",
	}, &cli.PathFlag{
		Name: "ca-file", EnvVars: []string{"LOKO_CA_FILE"}, DefaultText: "the system's",
		Usage: "for https, trust the CAs in a PEM `FILE`",
	}, &cli.BoolFlag{
		Name: "rebind", EnvVars: []string{"LOKO_REBIND"},
		Usage: "move to another proxy when this one is slow or down; --server may then list several, with commas",
	}, &cli.PathFlag{
		Name: "token-file", EnvVars: []string{"LOKO_TOKEN_FILE"},
		Usage: "carry a causal token from command to command in `FILE`",
	}, &cli.StringFlag{
		Name: "editor-key", EnvVars: []string{"LOKO_EDITOR_KEY"},
		Usage: "act as an editor, with the key in a `FILE`; the variable may also hold the key itself",
	}, viewFlag(), homeFlag(), jsonFlag())
}

func viewFlag() cli.Flag {
	return &cli.StringFlag{Name: "view", Usage: "work on the zones of the view `NAME`, and not the public ones"}
}

func isViewFlag(f cli.Flag) bool { return f.Names()[0] == "view" }

// withoutView takes --view from a command on which it would have no effect, and from those below it.
func withoutView(command *cli.Command) *cli.Command {
	command.Flags = slices.DeleteFunc(command.Flags, isViewFlag)
	for _, below := range command.Subcommands {
		withoutView(below)
	}
	return command
}

// viewOf refuses an empty name, or an unset shell variable would publish a view's records.
func viewOf(c *cli.Context, flag string) (view.Name, error) {
	in := view.Name(c.String(flag))
	if !c.IsSet(flag) {
		return view.Public, nil
	}
	if err := in.Check(); err != nil {
		return view.Public, usage.Errorf("--%s: %w", flag, err)
	}
	return in, nil
}

// writerFlags is clientFlags for a command whose changes name their author.
func writerFlags(own ...cli.Flag) []cli.Flag {
	message := &cli.StringFlag{Name: "message", Aliases: []string{"m"}, Usage: "say why in the log, with one line of `TEXT`"}
	return clientFlags(append(own, message, authorFlag())...)
}

func authorFlag() cli.Flag {
	return &cli.StringFlag{
		Name: "author", EnvVars: []string{"LOKO_AUTHOR"}, DefaultText: "the user's login name",
		Usage: "as a key holder, go by `NAME` in the log",
	}
}

// messageOf puts the message on one line, since it often comes from a commit's.
func messageOf(c *cli.Context) string { return strings.Join(strings.Fields(c.String("message")), " ") }

// authorOf returns the name that a key holder goes by.
func authorOf(c *cli.Context) string {
	if name := cmp.Or(c.String("author"), os.Getenv("LOKO_AUTHOR")); name != "" {
		return name
	}
	login, err := user.Current()
	if err != nil {
		return ""
	}
	return author.Printable(login.Username, author.MaxName)
}

func originFlag() cli.Flag {
	return &cli.StringFlag{
		Name: "origin", Usage: "the zone's `NAME`", DefaultText: "from the SOA, $ORIGIN or the file's name",
	}
}

func yesFlag() cli.Flag {
	return &cli.BoolFlag{Name: "yes", Aliases: []string{"y"}, Usage: "do not ask"}
}

func levelFlag() cli.Flag {
	return &cli.GenericFlag{
		Name: "level", Value: new(levelValue),
		Usage: "read at `LEVEL`: linearizable, cluster, fresh, bounded=30s, causal or local",
	}
}

// levelOf returns the default level for a command that has no --level.
func levelOf(c *cli.Context) keyspace.Level {
	if level, ok := c.Generic("level").(*levelValue); ok {
		return level.Level
	}
	return keyspace.Level{}
}

type levelValue struct{ keyspace.Level }

func (v *levelValue) Set(text string) error { return v.UnmarshalText([]byte(text)) }

func ttlFlag() cli.Flag {
	return &cli.GenericFlag{
		Name: "ttl", Value: new(ttlValue), Usage: "give the RRset a TTL of `N` seconds",
		DefaultText: fmt.Sprintf("the one it has, else %d", signer.DefaultTTL),
	}
}

// ttlOf returns nil unless --ttl was given.
func ttlOf(c *cli.Context) *uint32 {
	if ttl, ok := c.Generic("ttl").(*ttlValue); ok {
		return ttl.seconds
	}
	return nil
}

// maxTTL is from RFC 2181 §8.
const maxTTL = math.MaxInt32

// ttlValue differs from a plain number flag in reading "0300" as decimal.
type ttlValue struct{ seconds *uint32 }

func (v *ttlValue) Set(text string) error {
	n, err := strconv.ParseUint(text, 10, 32)
	if err != nil || n > maxTTL {
		return fmt.Errorf("give seconds, from 0 to %d", maxTTL)
	}
	v.seconds = new(uint32(n))
	return nil
}

func (v *ttlValue) String() string {
	if v.seconds == nil {
		return ""
	}
	return fmt.Sprint(*v.seconds)
}
