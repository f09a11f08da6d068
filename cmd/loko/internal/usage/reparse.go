package usage

import (
	"slices"

	"github.com/urfave/cli/v2"
)

// Reparse returns the context that a top-level command began with, before [LoadConfig]
// set any flag. It needs an app that has not run, since flags keep their values.
func Reparse(c *cli.Context, app *cli.App) (fresh *cli.Context, err error) {
	app.ErrWriter = c.App.ErrWriter
	app.After = nil
	app.Command(c.Command.Name).Action = func(parsed *cli.Context) error {
		fresh = parsed
		return nil
	}
	words := c.Lineage()[1].Args().Slice() // from the command's name on
	err = app.RunContext(c.Context, slices.Concat([]string{app.Name}, words))
	return fresh, err
}

// Changed returns the names of the flags whose values differ between two parses of a command.
func Changed(before, after *cli.Context) (names []string) {
	for _, flag := range before.Command.Flags {
		if name := flag.Names()[0]; before.String(name) != after.String(name) {
			names = append(names, name)
		}
	}
	return names
}
