package usage

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// A Choice is a word that may stand next on a command line.
type Choice struct{ Word, Meaning string }

// Next returns the commands or flags that begin with prefix and may follow
// words. There are none where an argument or a flag's value is due.
func Next(app *cli.App, words []string, prefix string) []Choice {
	l, err := scan(app, words)
	if err != nil || l.literal {
		return nil
	}
	var choices []Choice
	if strings.HasPrefix(prefix, "-") {
		for _, flag := range append(l.command.VisibleFlags(), cli.HelpFlag) {
			choice := Choice{Word: "--" + flag.Names()[0]}
			if documented, ok := flag.(cli.DocGenerationFlag); ok {
				choice.Meaning = strings.ReplaceAll(documented.GetUsage(), "`", "")
			}
			choices = append(choices, choice)
		}
	} else {
		for _, command := range l.command.VisibleCommands() {
			choices = append(choices, Choice{command.Name, command.Usage})
		}
	}
	return slices.DeleteFunc(choices, func(c Choice) bool { return !strings.HasPrefix(c.Word, prefix) })
}
