package usage

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// LoadConfig reads the TOML file named by the given flag, whose keys are the
// names of the command's other flags, and sets those that the command line and
// the environment left unset. The key argsKey holds more arguments, which are
// file names and are returned. Relative file names start at the file's folder.
func LoadConfig(c *cli.Context, flag, argsKey string) (args []string, err error) {
	path := c.String(flag)
	if path == "" {
		return nil, nil
	}
	var settings map[string]any
	if _, err := decode(path, &settings); err != nil {
		return nil, err
	}

	known := slices.DeleteFunc(flagNames(c.Command.Flags), func(name string) bool {
		return name == flag || slices.Contains(cli.HelpFlag.Names(), name)
	})
	known = append(known, argsKey)
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		if !slices.Contains(known, key) {
			return nil, Errorf("%s: unknown key %q%s", path, key, suggest(strings.ReplaceAll(key, "_", "-"), "", known))
		}
		words, err := asWords(settings[key])
		switch {
		case err != nil:
		case key == argsKey:
			args = beside(path, words)
		case !c.IsSet(key):
			err = set(c, key, words, path)
		}
		if err != nil {
			return nil, Errorf("%s: %s: %w", path, key, err)
		}
	}
	return args, nil
}

func set(c *cli.Context, name string, words []string, configPath string) error {
	flag := findFlag(c.Command, name)
	list, repeatable := flag.(*cli.StringSliceFlag)
	if !repeatable && len(words) != 1 {
		return errors.New("give one value, not a list")
	}
	if _, isPath := flag.(*cli.PathFlag); isPath || repeatable && list.TakesFile {
		words = beside(configPath, words)
	}
	for _, word := range words {
		if err := c.Set(name, word); err != nil {
			return fmt.Errorf("invalid value %q: %w", word, err)
		}
	}
	return nil
}

// asWords returns a TOML value as it would be typed after a flag.
func asWords(value any) ([]string, error) {
	list, ok := value.([]any)
	if !ok {
		list = []any{value}
	}
	var words []string
	for _, v := range list {
		switch v.(type) {
		case string, int64, float64, bool:
			words = append(words, fmt.Sprint(v))
		default:
			return nil, errors.New("give a string, a number or a list of strings")
		}
	}
	return words, nil
}

func beside(configPath string, names []string) []string {
	for i, name := range names {
		// A socket's path follows a scheme, which stays in front.
		if path := strings.TrimPrefix(name, "unix:"); path != "" && !filepath.IsAbs(path) {
			names[i] = strings.TrimSuffix(name, path) + filepath.Join(filepath.Dir(configPath), path)
		}
	}
	return names
}
