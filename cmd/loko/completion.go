package main

import (
	"io"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/completion"
)

func completionCommand() *cli.Command {
	shell := func(name, script, load string) *cli.Command {
		return &cli.Command{Name: name, Usage: "load it with: " + load, Action: func(c *cli.Context) error {
			_, err := io.WriteString(c.App.Writer, script)
			return err
		}}
	}
	return &cli.Command{
		Name: "completion", Category: programCategory,
		Usage: "print the script that makes a shell complete commands and flags",
		Subcommands: []*cli.Command{
			shell("bash", completion.Bash, `eval "$(loko completion bash)"`),
			shell("zsh", completion.Zsh, "source <(loko completion zsh)"),
			shell("fish", completion.Fish, "loko completion fish | source"),
		},
	}
}
