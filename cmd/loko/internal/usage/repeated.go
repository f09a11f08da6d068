package usage

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// Overridden returns the flags of the running command that take one value and were given
// different ones. The line must have come from [Line.Words].
func Overridden(c *cli.Context) (names []string) {
	values := map[string]string{}
	for _, word := range c.Lineage()[1].Args().Tail() {
		if !isFlag(word) || word == "--" {
			break
		}
		flag := findFlag(c.Command, flagName(word))
		if _, repeatable := flag.(*cli.StringSliceFlag); repeatable || !takesValue(c.Command, flagName(word)) {
			continue
		}
		name := flag.Names()[0]
		_, value, _ := strings.Cut(word, "=")
		if earlier, given := values[name]; given && earlier != value && !slices.Contains(names, name) {
			names = append(names, name)
		}
		values[name] = value
	}
	return names
}
