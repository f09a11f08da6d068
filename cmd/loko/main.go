// Loko runs a proxy of a LOKO tree, and reads and changes what the tree serves.
//
// docs/reference/cli.md describes its commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/completion"
	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/release"
)

// Exit statuses.
const (
	exitFailed  = 1
	exitUsage   = 2
	exitChanges = 3 // from plan --exit-code
	// exitConfig is EX_CONFIG of sysexits.h, for a supervisor that asks for it. The
	// others cannot tell it when to give up: Go also exits with 2 after a panic.
	exitConfig = 78
)

// The sections of the help, which sorts them by name.
const (
	zonesCategory   = "DNS"
	entriesCategory = "Entries"
	keysCategory    = "Keys and trust"
	proxiesCategory = "Proxies"
	programCategory = "This program"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.

	app := newApp()
	if len(os.Args) > 1 && os.Args[1] == completion.Request {
		completion.Answer(os.Stdout, app, os.Args[2:])
		return
	}
	line, err := usage.Parse(app, os.Args[1:])
	if err == nil {
		err = app.RunContext(ctx, line.Words(app.Name))
	}
	if err != nil {
		os.Exit(report(os.Stderr, line.Path, err))
	}
}

func newApp() *cli.App {
	app := &cli.App{
		Name:      "loko",
		Usage:     "authoritative DNS and keyspaces, signed by their owners and served by keyless proxies",
		UsageText: "loko COMMAND [ARGUMENT...] [--FLAG...]\n\nTo see it work, run: loko demo",
		Version:   release.Version(),
		Commands: []*cli.Command{
			serveCommand(), importCommand(), withoutView(inviteCommand()), withoutView(statusCommand()),
			withoutView(proxyCommand()), withoutView(rootCommand()),
			checkCommand(), planCommand(), applyCommand(), setCommand(), addCommand(), deleteCommand(),
			getCommand(), exportCommand(), policyCommand(), zoneCommand(), steerCommand(), dsCommand(), dnssecCommand(),
			logCommand(), revertCommand(), rollbackCommand(),
			withoutView(auditCommand()), withoutView(backupCommand()), withoutView(restoreCommand()),
			withoutView(kvCommand()), withoutView(readerCommand()), withoutView(trustCommand()),
			keyCommand(), grantCommand(), signerCommand(), admitCommand(), quotaCommand(),
			editorCommand(), catalogCommand(), withoutView(viewCommand()),
			demoCommand(), simCommand(), replayCommand(), versionCommand(), completionCommand(),
		},
		Action: func(c *cli.Context) error {
			c.App.Writer = c.App.ErrWriter
			return errors.Join(cli.ShowAppHelp(c), usage.Errorf("name a command"))
		},
		HideHelpCommand:           true, // Package usage turns it into the flag.
		DisableSliceFlagSeparator: true,
		OnUsageError:              asUsageError,
		After:                     saveToken,
		ExitErrHandler:            func(*cli.Context, error) {},
	}
	addDefaults(app.Commands)
	return app
}

// addDefaults gives commands the behaviour that they all share.
func addDefaults(commands []*cli.Command) {
	for _, command := range commands {
		command.HideHelpCommand = true
		command.OnUsageError = asUsageError
		if len(command.Subcommands) > 0 {
			command.UsageText = "loko " + command.Name + " COMMAND [ARGUMENT...] [--FLAG...]"
		} else {
			command.Before = checkLine
		}
		for _, flag := range command.Flags {
			if toggle, ok := flag.(*cli.BoolFlag); ok {
				toggle.DisableDefaultText = true // they are all off by default
			}
		}
		if command.Action == nil {
			names := strings.Join(usage.CommandNames(command.Subcommands), ", ")
			command.Action = func(*cli.Context) error { return usage.Errorf("name a command: %s", names) }
		}
		command.Action = keepingToView(suggestingLocal(command.Action))
		addDefaults(command.Subcommands)
	}
}

// checkLine only warns of a value that is dropped, since scripts override a flag by giving it again.
func checkLine(c *cli.Context) error {
	for _, name := range usage.Overridden(c) {
		consoleOf(c).Warn(fmt.Sprintf("--%s takes one value, so only the last one given is used", name))
	}
	return usage.CheckArgs(c)
}

// asUsageError rewords an error of package flag, which writes one dash where our
// help writes two, and gives no reason for refusing a number or a time.
func asUsageError(_ *cli.Context, err error, _ bool) error {
	return usage.Errorf("%s", strings.NewReplacer(
		"for flag -", "for --", "for -", "for --",
		": parse error", ": a number is like 4, a time like 30s or 10m, and a switch needs no value",
	).Replace(err.Error()))
}

// report prints why a command failed and returns its exit status.
func report(w io.Writer, command []string, err error) int {
	if errors.Is(err, errChanges) {
		return exitChanges
	}
	message := err.Error()
	if errors.Is(err, context.Canceled) {
		message = "interrupted: " + message
	}
	for line := range strings.SplitSeq(message+advice(command, err), "\n") {
		fmt.Fprintln(w, "loko:", console.Printable(line))
	}
	_, misused := errors.AsType[*usage.Error](err)
	if misused {
		fmt.Fprintf(w, "Run '%s --help' for usage.\n", strings.Join(append([]string{"loko"}, command...), " "))
	}
	_, misconfigured := errors.AsType[*usage.ConfigError](err)
	switch {
	case (misused || misconfigured) && os.Getenv("LOKO_SUPERVISED") != "":
		return exitConfig
	case misused:
		return exitUsage
	}
	return exitFailed
}
