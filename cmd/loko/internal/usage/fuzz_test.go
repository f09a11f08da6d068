package usage

import (
	"errors"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/BurntSushi/toml"
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/internal/charset"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
)

func fuzzedApp(action cli.ActionFunc) *cli.App {
	flags := func() []cli.Flag {
		return []cli.Flag{&cli.StringFlag{Name: "name"}, &cli.BoolFlag{Name: "json"}, &cli.IntFlag{Name: "ttl"}, &cli.StringSliceFlag{Name: "dns"}, &cli.PathFlag{Name: "config"}}
	}
	return &cli.App{Writer: io.Discard, ErrWriter: io.Discard, ExitErrHandler: func(*cli.Context, error) {}, Commands: []*cli.Command{
		{Name: "set", Flags: flags(), Action: action, HideHelpCommand: true},
		{Name: "kv", Subcommands: []*cli.Command{{Name: "put", Flags: flags(), Action: action, HideHelpCommand: true}}},
	}}
}

// urfave/cli must find in the reordered line just the arguments that Parse did.
func FuzzLine(f *testing.F) {
	for _, line := range []string{"--name x kv put a --json -1 -- --ttl", "set www -ttl=5 help --dns a", "help kv"} {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var line *Line
		app := fuzzedApp(func(c *cli.Context) error {
			if !slices.Equal(c.Args().Slice(), line.args) || c.Command.Name != line.Path[len(line.Path)-1] {
				t.Errorf("%s got the arguments %q, and not %q", c.Command.Name, c.Args().Slice(), line.args)
			}
			return nil
		})
		line, err := Parse(app, strings.Split(text, " "))
		if _, misuse := errors.AsType[*Error](err); misuse {
			return
		}
		words := line.Words("loko")
		if again, againErr := Parse(app, words[1:]); err != nil || againErr != nil || !slices.Equal(again.Words("loko"), words) {
			t.Fatalf("%q, %v came back as %q, %v", words, err, again.Words("loko"), againErr)
		}
		_ = app.Run(words) // a flag's value may be bad
	})
}

func FuzzConfig(f *testing.F) {
	type settings struct {
		Name   string `toml:"name"`
		Grants []struct {
			Names []string `toml:"names"`
		} `toml:"grant"`
	}
	f.Add("name = 'edge'\n[[grant]]\nnames = ['a', \"b\"]\n")
	f.Add("name = 'edge'\nttl = 5\njson = true\ndns = ['a', 'b']\nzones = ['a.zone']\n")
	f.Add("[later.table]\nkey = {a = 1}\n")
	f.Add("later.key = 1\n")
	file := fuzztest.NewFile(f, "loko.toml")
	f.Fuzz(func(t *testing.T, text string) {
		path := file.Holding(t, []byte(text))
		var got, want settings
		meta, wantErr := toml.Decode(charset.Text([]byte(text)), &want)
		err := DecodeFile(path, &got)
		if wantErr == nil && !strings.Contains(text, "\r") {
			if (err == nil) != (len(meta.Undecoded()) == 0) || !reflect.DeepEqual(got, want) {
				t.Fatalf("got %+v, %v; want %+v, with %v unknown", got, err, want, meta.Undecoded())
			}
		}
		_ = fuzzedApp(func(c *cli.Context) error {
			_, err := LoadConfig(c, "config", "zones")
			if _, misuse := errors.AsType[*Error](err); err != nil && (!misuse || !strings.HasPrefix(err.Error(), path)) {
				t.Errorf("the error does not name the file: %v", err)
			}
			return nil
		}).Run([]string{"loko", "set", "--config", path})
	})
}
