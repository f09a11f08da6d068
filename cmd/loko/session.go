package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/cmd/loko/internal/reader"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer"
)

// with returns an action that opens what act needs, and then runs it. A command
// that has arguments to check does that first, and opens things itself.
func with[T any](open func(*cli.Context) (T, error), act func(*cli.Context, T) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		opened, err := open(c)
		if err != nil {
			return err
		}
		return act(c, opened)
	}
}

func consoleOf(c *cli.Context) console.Console {
	out := console.Console{In: os.Stdin, Out: c.App.Writer, Err: c.App.ErrWriter, JSON: c.Bool("json")}
	if logsJSON(c) {
		out.Err = warningLog{loggerOf(c)}
	}
	return out
}

func homeOf(c *cli.Context) (home.Home, error) { return home.Find(c.Path("home")) }

// dial returns a client of the proxy that the flags or the home name. It uses the
// home's pins, unless it is given trees to trust in their place.
func dial(c *cli.Context, trees ...keyspace.ID) (*client.Client, error) {
	h, err := homeOf(c)
	if err != nil {
		return nil, err
	}
	in, err := viewOf(c, "view")
	if err != nil {
		return nil, err
	}
	options := client.Options{
		Trees:  trees,
		Rebind: c.Bool("rebind"),
		Causal: c.Path("token-file") != "",
		Warn:   func(message string) { consoleOf(c).Warn(message) },
	}
	if c.Command.Name == signerCommandName { // a daemon's warnings belong in its log
		options.Warn = func(message string) { loggerOf(c).Warn(message) }
	}
	if len(trees) == 0 {
		options.Pins = client.OpenPins(h.Pins())
	}
	editor, err := editorKey(c)
	if err != nil {
		return nil, err
	}
	if len(trees) == 0 {
		options.Trees = editor.Trees()
	}
	server := c.String("server")
	if server == "" {
		if server, err = h.Server(c.Context); err != nil {
			return nil, err
		}
	}
	if servers := strings.Fields(strings.ReplaceAll(server, ",", " ")); options.Rebind && len(servers) > 0 {
		server, options.Fallbacks = servers[0], servers[1:]
	}
	if options.HTTPClient, err = httpClient(c, h, server); err != nil {
		return nil, err
	}
	conn, err := client.New(server, options)
	if err != nil {
		return nil, usage.Errorf("--server: %w", err)
	}
	if editor != nil {
		conn.AddKeyring(editor)
	}
	// These open no file until a proxy asks for a private keyspace's credential.
	conn.AddKeyring(ownKeys(h.Keys()))
	conn.AddKeyring(reader.Folder(h.Reader()))
	return conn.InView(string(in)), followToken(c, conn)
}

// connect is dial for a command that verifies. It tells the user when that
// rests on the proxy's own word for which tree it serves.
func connect(c *cli.Context) (*client.Client, error) {
	conn, err := dial(c)
	if err != nil {
		return nil, err
	}
	trusted, err := conn.Pins().Trees()
	if err != nil {
		return nil, err
	}
	tree, err := conn.Tree(c.Context)
	if errors.Is(err, client.ErrUntrusted) && c.String("editor-key") != "" {
		return nil, fmt.Errorf("the editor's key is for another tree than %s serves: check the address", conn.URL())
	}
	if err == nil && len(trusted) == 0 && c.String("editor-key") == "" {
		consoleOf(c).Warnf("trusting tree %s from now on, as the first that this LOKO_HOME has met: "+
			"compare it with the operator's `loko trust show`", tree)
	}
	if err != nil {
		return nil, err
	}
	return conn, checkView(c, conn)
}

// checkView fails for a view that the tree lacks, which would otherwise pass for one without zones.
func checkView(c *cli.Context, conn *client.Client) error {
	in := view.Name(conn.View())
	if in == view.Public {
		return nil
	}
	directory, err := conn.Directory(c.Context, levelOf(c), in.Span())
	if err == nil {
		_, err = in.Read(directory)
	}
	return err
}

// editorKey returns nil unless the command is to act as an editor.
func editorKey(c *cli.Context) (*signer.Keys, error) {
	if c.String("editor-key") == "" {
		return nil, nil
	}
	return signer.OpenEditorKey(c.String("editor-key"))
}

func openKeys(c *cli.Context) (*signer.Keys, error) {
	if editor, err := editorKey(c); editor != nil || err != nil {
		return editor, err
	}
	h, err := homeOf(c)
	if err != nil {
		return nil, err
	}
	return signer.OpenKeys(h.Keys())
}

// connectKeyless returns a signer that can only read and plan.
func connectKeyless(c *cli.Context) (*signer.Signer, error) {
	conn, err := connect(c)
	if err != nil {
		return nil, err
	}
	return signer.New(nil, conn), nil
}

// An owner signs with the home's keys or an editor's, and reads through the same client.
type owner struct {
	*signer.Signer
	client *client.Client
}

// connectSigner is connect for a command that signs.
func connectSigner(c *cli.Context) (owner, error) {
	conn, err := connect(c)
	if err != nil {
		return owner{}, err
	}
	keys, err := openKeys(c)
	if err != nil {
		return owner{}, err
	}
	s, err := signer.New(keys, conn).As(authorOf(c), messageOf(c))
	if err != nil {
		return owner{}, usage.Errorf("%w", err)
	}
	c.Context = httpapi.WatchProgress(c.Context, consoleOf(c).ProgressLine())
	after, err := versionsAfter(c, conn)
	return owner{s.After(after...), conn}, err
}

// A remoteKeyspace is a keyspace, and a client that reads it.
type remoteKeyspace struct {
	id     keyspace.ID
	client *client.Client
}

// connectKeyspace is connect for a command whose first argument names a keyspace.
func connectKeyspace(c *cli.Context) (remoteKeyspace, error) {
	conn, err := connect(c)
	if err != nil {
		return remoteKeyspace{}, err
	}
	id, err := conn.FindKeyspace(c.Context, c.Args().First(), levelOf(c))
	return remoteKeyspace{id, conn}, err
}

// A proxyStatus is what a proxy says of itself. None of it is verified.
type proxyStatus struct {
	client.Status
	url string
}

// fetchStatus returns a function that asks for the status. With locate, that
// also says where keyspaces are hosted.
func fetchStatus(locate bool) func(*cli.Context) (proxyStatus, error) {
	return func(c *cli.Context) (proxyStatus, error) {
		conn, err := dial(c)
		if err != nil {
			return proxyStatus{}, err
		}
		status, err := conn.Status(c.Context, locate)
		return proxyStatus{status, conn.URL()}, err
	}
}

// confirm fails unless the user agrees to a consequence, or has given --yes.
func confirm(c *cli.Context, consequence string) error {
	if c.Bool("yes") {
		return nil
	}
	return consoleOf(c).Confirm(c.Context, consequence)
}
