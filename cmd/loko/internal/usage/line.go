package usage

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// A Line is a command line taken apart.
type Line struct {
	Path    []string // the names of the command and its subcommand
	command *cli.Command
	flags   []string // each as one word
	args    []string
	help    bool
	literal bool // "--" has been passed
}

// Parse finds the command, the flags and the arguments in words, wherever they
// stand. A word is an argument if it follows "--" or looks like a negative
// number. Even with an error, the line's Path is as much as was understood.
func Parse(app *cli.App, words []string) (*Line, error) {
	l, err := scan(app, words)
	if err != nil {
		return l, err
	}
	return l, l.checkFlags()
}

func scan(app *cli.App, words []string) (*Line, error) {
	l := &Line{command: &cli.Command{Subcommands: app.Commands, Flags: []cli.Flag{cli.VersionFlag}}}
	for len(words) > 0 {
		word := words[0]
		words = words[1:]
		switch {
		case word == "--":
			l.args = append(l.args, words...)
			l.literal = true
			return l, nil
		case word == "-h", word == "-help", word == "--help", word == "help" && l.wantsCommand():
			l.help = true
		case isFlag(word):
			if !strings.Contains(word, "=") && takesValue(l.command, flagName(word)) {
				if len(words) == 0 {
					return l, Errorf("--%s needs a value", flagName(word))
				}
				word += "=" + words[0]
				words = words[1:]
			}
			l.flags = append(l.flags, word)
		case l.wantsCommand():
			if err := l.descend(word); err != nil {
				return l, err
			}
		default:
			l.args = append(l.args, word)
		}
	}
	return l, nil
}

// Words returns the line in the order that urfave/cli expects.
func (l *Line) Words(program string) []string {
	if l.help {
		return slices.Concat([]string{program}, l.Path, []string{"--help"})
	}
	return slices.Concat([]string{program}, l.Path, l.flags, []string{"--"}, l.args)
}

func (l *Line) wantsCommand() bool { return len(l.command.Subcommands) > 0 }

func (l *Line) descend(name string) error {
	if next := l.command.Command(name); next != nil {
		l.command = next
		l.Path = append(l.Path, next.Name)
		return nil
	}
	// After a misspelt flag, its value is taken for the command.
	for _, word := range l.flags {
		if flag := flagName(word); findFlag(l.command, flag) == nil {
			return Errorf("unknown flag %q%s", "--"+flag, suggest(flag, "--", allFlagNames(l.command)))
		}
	}
	return Errorf("unknown command %q%s", name, suggest(name, "", CommandNames(l.command.Subcommands)))
}

func (l *Line) checkFlags() error {
	if l.help {
		return nil
	}
	if l.wantsCommand() && len(l.args) > 0 {
		return Errorf("the command must come before --")
	}
	known := flagNames(l.command.Flags)
	for _, word := range l.flags {
		name := flagName(word)
		if slices.Contains(known, name) {
			continue
		}
		if l.wantsCommand() && findFlag(l.command, name) != nil {
			return Errorf("name a command: %s", strings.Join(CommandNames(l.command.Subcommands), ", "))
		}
		hint := suggest(name, "--", known)
		for _, longer := range known { // as serve has the signer's flags under a prefix
			if hint == "" && strings.HasSuffix(longer, "-"+name) {
				hint = suggest(longer, "--", known)
			}
		}
		if hint == "" && !strings.HasPrefix(word, "--") {
			hint = "; if it is data, put -- before it"
		}
		typed, _, _ := strings.Cut(word, "=")
		return Errorf("unknown flag %q%s", typed, hint)
	}
	return nil
}

// CommandNames returns the names of commands, without their aliases.
func CommandNames(commands []*cli.Command) []string {
	var names []string
	for _, c := range commands {
		names = append(names, c.Name)
	}
	return names
}

func isFlag(word string) bool {
	return len(word) > 1 && word[0] == '-' && (word[1] < '0' || word[1] > '9')
}

func flagName(word string) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(word[1:], "-"), "=")
	return name
}

func takesValue(c *cli.Command, name string) bool {
	flag, ok := findFlag(c, name).(cli.DocGenerationFlag)
	return ok && flag.TakesValue()
}

// findFlag also looks at the commands under c, since a flag may come before
// the command that it belongs to.
func findFlag(c *cli.Command, name string) cli.Flag {
	for _, flag := range c.Flags {
		if slices.Contains(flag.Names(), name) {
			return flag
		}
	}
	for _, sub := range c.Subcommands {
		if flag := findFlag(sub, name); flag != nil {
			return flag
		}
	}
	return nil
}

func allFlagNames(c *cli.Command) []string {
	names := flagNames(c.Flags)
	for _, sub := range c.Subcommands {
		names = append(names, allFlagNames(sub)...)
	}
	return names
}

func flagNames(flags []cli.Flag) []string {
	var names []string
	for _, flag := range flags {
		names = append(names, flag.Names()...)
	}
	return names
}
