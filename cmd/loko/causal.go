package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/internal/charset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
)

func afterFlag() cli.Flag {
	return &cli.StringSliceFlag{Name: "after", Usage: "take effect only once `KEYSPACE@VERSION` is on every edge; may be repeated"}
}

// versionsAfter returns what --after names.
func versionsAfter(c *cli.Context, client *loko.Client) (refs []keyspace.Ref, err error) {
	for _, word := range c.StringSlice("after") {
		name, number, _ := strings.Cut(word, "@")
		var ref keyspace.Ref
		if ref.Version, err = strconv.ParseUint(number, 10, 64); err != nil || ref.Version == 0 {
			return nil, usage.Errorf("--after %q is not KEYSPACE@VERSION, such as example.com@12", word)
		}
		if ref.Keyspace, err = client.FindKeyspace(c.Context, name, keyspace.Level{}); err != nil {
			return nil, fmt.Errorf("--after: %w", err)
		}
		refs = append(refs, ref)
	}
	return refs, nil
}

// carryToken has the client follow the token in --token-file, and puts its own
// there when the command has ended.
func carryToken(c *cli.Context, client *loko.Client) error {
	path := c.Path("token-file")
	if path == "" {
		return nil
	}
	token, err := readToken(path)
	if err == nil {
		err = client.Follow(token)
	}
	if err != nil {
		return fmt.Errorf("--token-file %s: %w", path, err)
	}
	atExit(c, func() error { return atomicfile.Write(path, []byte(client.Token()+"\n")) })
	return nil
}

// readToken takes a missing file for a token that has seen nothing.
func readToken(path string) (string, error) {
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
		return "", nil
	case err == nil && !info.Mode().IsRegular():
		return "", errors.New("it is not a regular file, and would be replaced by one: name a new file")
	}
	saved, err := charset.ReadFile(path, charset.SmallFile)
	if err != nil {
		return "", err
	}
	token := strings.TrimSpace(saved)
	if token != "" && !strings.HasPrefix(token, "s=") {
		return "", errors.New("it holds no token, and would be overwritten: name a new file")
	}
	return token, nil
}

const exitDuties = "at exit"

// atExit adds to what [finish] does.
func atExit(c *cli.Context, duty func() error) {
	duties, _ := c.App.Metadata[exitDuties].([]func() error)
	c.App.Metadata[exitDuties] = append(duties, duty)
}

func finish(c *cli.Context) (err error) {
	duties, _ := c.App.Metadata[exitDuties].([]func() error)
	for _, duty := range duties {
		err = errors.Join(err, duty())
	}
	return err
}
