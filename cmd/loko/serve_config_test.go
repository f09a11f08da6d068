package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
)

// configured runs action in place of serve's, after reading a file with some text.
func configured(dir, text string, args []string, action cli.ActionFunc) error {
	path := filepath.Join(dir, "loko.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		return err
	}
	app := newApp()
	app.Command("serve").Action = func(c *cli.Context) error {
		if _, err := usage.LoadConfig(c, "config", "zones"); err != nil {
			return err
		}
		return action(c)
	}
	return app.Run(slices.Concat([]string{"loko", "serve", "--config", path}, args))
}

// sample returns a value for a flag that is not its default, in TOML and as typed.
func sample(t *testing.T, flag cli.Flag, dir string) (toml string, typed []string) {
	switch flag := flag.(type) {
	case *cli.BoolFlag:
		return "true", []string{"true"}
	case *cli.IntFlag, *cli.Int64Flag:
		return "17_000_000", []string{"17000000"}
	case *cli.Float64Flag:
		return "0.625", []string{"0.625"}
	case *cli.DurationFlag:
		return "'90s'", []string{"1m30s"}
	case *cli.StringFlag:
		return "'a, b'", []string{"a, b"}
	case *cli.StringSliceFlag:
		if flag.TakesFile {
			return "['a,b', 'c']", []string{filepath.Join(dir, "a,b"), filepath.Join(dir, "c")}
		}
		return "['a,b', 'c']", []string{"a,b", "c"}
	case *cli.PathFlag:
		return "'near'", []string{filepath.Join(dir, "near")}
	}
	value, ok := map[string]string{
		"log-level": "warn", "log-format": "json", "algorithm": "ed25519", "history-age": "90d", "history-size": "500MiB",
		"block-cache-size": "none",
	}[flag.Names()[0]]
	if !ok {
		t.Fatalf("--%s needs a sample", flag.Names()[0])
	}
	return "'" + value + "'", []string{value}
}

func TestEveryServeFlagIsAKey(t *testing.T) {
	for _, name := range []string{"LOKO_HOME", "LOKO_JOIN"} { // they would override the file
		t.Setenv(name, "")
		os.Unsetenv(name)
	}
	dir := t.TempDir()
	for _, flag := range serveCommand().Flags {
		name := flag.Names()[0]
		if name == "config" {
			continue
		}
		value := func(text string, args ...string) (got string) {
			if err := configured(dir, text, args, func(c *cli.Context) error {
				got = fmt.Sprint(c.IsSet(name), c.String(name))
				return nil
			}); err != nil {
				t.Errorf("%s: %v", name, err)
			}
			return got
		}
		toml, args := sample(t, flag, dir)
		for i := range args {
			args[i] = "--" + name + "=" + args[i]
		}
		if byKey, byFlag := value(name+" = "+toml), value("", args...); byKey != byFlag || byKey == value("") {
			t.Errorf("%s is %s as a key, and %s as a flag", name, byKey, byFlag)
		}
		for _, slip := range []string{strings.ToUpper(strings.ReplaceAll(name, "-", "_")), name + "x"} {
			err := configured(dir, slip+" = "+toml, nil, func(*cli.Context) error { return nil })
			if err == nil || !strings.HasSuffix(err.Error(), "did you mean "+name+"?") {
				t.Errorf("%s: %v", slip, err)
			}
		}
	}
}

func TestPathsInAConfiguration(t *testing.T) {
	dir := t.TempDir()
	for value, want := range map[string]string{"unix:tap.sock": "unix:" + filepath.Join(dir, "tap.sock"), "": ""} {
		if err := configured(dir, "dnstap = '"+value+"'", nil, func(c *cli.Context) error {
			if got := c.Path("dnstap"); got != want {
				return fmt.Errorf("got %q, want %q", got, want)
			}
			return nil
		}); err != nil {
			t.Error(err)
		}
	}
}

func TestExampleConfigurationWithAllTurnedOn(t *testing.T) {
	text, err := os.ReadFile("../../examples/loko.toml")
	if err != nil {
		t.Fatal(err)
	}
	text = regexp.MustCompile(`(?m)^# ([a-z-]+ = )`).ReplaceAll(text, []byte("$1"))
	if err := configured(t.TempDir(), string(text), nil, func(c *cli.Context) (err error) {
		config := proxyConfig(c)
		if config.Placement, err = placementOptions(c, "migration-threshold"); config.Placement == nil || config.APIKeyFile == "" {
			return fmt.Errorf("keys are missing from %+v: %w", config, err)
		}
		config.Data, config.APICertFile, config.APIKeyFile = "data", "", "" // the example comes with no certificate
		return checkProxyFlags(config, 0)
	}); err != nil {
		t.Error(err)
	}
}
