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
	"github.com/loko-dns/loko/loko/client"
)

func afterFlag() cli.Flag {
	return &cli.StringSliceFlag{
		Name: "after", Usage: "take effect only once `KEYSPACE@VERSION` is on every edge; may be repeated",
	}
}

// versionsAfter returns what --after names.
func versionsAfter(c *cli.Context, conn *client.Client) (refs []keyspace.Ref, err error) {
	for _, word := range c.StringSlice("after") {
		name, number, _ := strings.Cut(word, "@")
		var ref keyspace.Ref
		if ref.Version, err = strconv.ParseUint(number, 10, 64); err != nil || ref.Version == 0 {
			return nil, usage.Errorf("--after %q is not KEYSPACE@VERSION, such as example.com@12", word)
		}
		if ref.Keyspace, err = conn.FindKeyspace(c.Context, name, keyspace.Level{}); err != nil {
			return nil, fmt.Errorf("--after: %w", err)
		}
		refs = append(refs, ref)
	}
	return refs, nil
}

// checkAfter fails if a change with this --after would be refused now.
func checkAfter(c *cli.Context, conn *client.Client) error {
	refs, err := versionsAfter(c, conn)
	if err != nil {
		return err
	}
	for i, ref := range refs {
		state, err := conn.Read(c.Context, ref.Keyspace, keyspace.Level{})
		if err != nil {
			return fmt.Errorf("--after: %w", err)
		}
		if state.Version() < ref.Version {
			return fmt.Errorf("--after %s is not committed, as the latest version is %d: apply would be refused",
				c.StringSlice("after")[i], state.Version())
		}
	}
	return nil
}

// A tokenFile is --token-file, and the client whose token goes there when the command ends.
type tokenFile struct {
	path   string
	client *client.Client
}

// tokenFileKey is the place of the [tokenFile] in the app's metadata.
const tokenFileKey = "token file"

// followToken has the client follow the token in --token-file.
func followToken(c *cli.Context, conn *client.Client) error {
	path := c.Path("token-file")
	if path == "" {
		return nil
	}
	token, err := readToken(path)
	if err == nil {
		err = conn.Follow(token)
	}
	if err != nil {
		return fmt.Errorf("--token-file %s: %w", path, err)
	}
	c.App.Metadata[tokenFileKey] = tokenFile{path, conn}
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

// saveToken runs after every command, even one that has failed.
func saveToken(c *cli.Context) error {
	file, ok := c.App.Metadata[tokenFileKey].(tokenFile)
	if !ok {
		return nil
	}
	return atomicfile.Write(file.path, []byte(file.client.Token()+"\n"))
}
