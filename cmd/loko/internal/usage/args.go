package usage

import (
	"strings"

	"github.com/urfave/cli/v2"
)

// CheckArgs counts a command's arguments against its ArgsUsage, so that help
// and check cannot disagree. There, [NAME] is optional and NAME... repeats.
func CheckArgs(c *cli.Context) error {
	names := strings.Fields(c.Command.ArgsUsage)
	given := c.NArg()
	if given < len(names) && !strings.HasPrefix(names[given], "[") {
		return Errorf("%s is missing: %s %s",
			strings.TrimSuffix(names[given], "..."), c.Command.HelpName, c.Command.ArgsUsage)
	}
	if given > len(names) && !strings.Contains(c.Command.ArgsUsage, "...") {
		return Errorf("unexpected argument %q: %s",
			c.Args().Get(len(names)), strings.TrimSpace(c.Command.HelpName+" "+c.Command.ArgsUsage))
	}
	return nil
}
