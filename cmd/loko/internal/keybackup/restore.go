package keybackup

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/internal/charset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer"
)

// Restored says what a restore has left in a home.
type Restored struct {
	SeedFile string `json:"seed_file"`
	// Trees are those that the backup trusts, as the home now does too.
	Trees []keyspace.ID `json:"trees"`
	// Kept lists the home's files that differ from the backup's, and have stayed.
	Kept []string `json:"kept"`
}

// Restore adds the contents to a home, and replaces no key there. The seed comes
// last, so a restore that was cut short cannot pass for a whole one. It can be repeated.
func (c Contents) Restore(h home.Home) (Restored, error) {
	r := Restored{SeedFile: pathIn(h, seedFile), Trees: []keyspace.ID{}, Kept: []string{}}
	if err := atomicfile.MkdirAll(string(h)); err != nil {
		return r, err
	}
	trees, err := c.check(h)
	if err != nil {
		return r, err
	}
	wanted, kept, err := c.compare(h)
	if err != nil {
		return r, err
	}
	r.Trees = append(r.Trees, trees...)
	r.Kept = append(r.Kept, kept...)
	for _, tree := range trees {
		if err := client.OpenPins(h.Pins()).Trust(tree); err != nil {
			return r, err
		}
	}
	if err := wanted.write(h); err != nil {
		return r, err
	}
	if _, err := os.Lstat(r.SeedFile); err == nil {
		return r, nil
	}
	return r, errors.Join(atomicfile.MkdirAll(h.Keys()), atomicfile.Create(r.SeedFile, c[seedFile]))
}

// check has the keys' own readers open the contents, in a scratch folder. It returns
// the trusted trees, or fails if the home has another seed.
func (c Contents) check(h home.Home) ([]keyspace.ID, error) {
	dir, err := os.MkdirTemp(string(h), ".restore-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	scratch := home.Home(dir)
	if err := c.write(scratch); err != nil {
		return nil, err
	}
	_, keysErr := signer.OpenKeys(scratch.Keys())
	trees, err := client.OpenPins(scratch.Pins()).Trees()
	if err := errors.Join(keysErr, err); err != nil {
		return nil, fmt.Errorf("the backup cannot be used, so nothing was restored: %w", err)
	}
	ours, err := readSeed(scratch)
	if err != nil {
		return nil, err
	}
	switch held, err := readSeed(h); {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return nil, err
	case !strings.EqualFold(held, ours):
		return nil, fmt.Errorf("%s is another seed, or is damaged, so nothing was restored: "+
			"give another folder with --home, or move that file away", pathIn(h, seedFile))
	}
	return trees, nil
}

func readSeed(h home.Home) (string, error) {
	text, err := charset.ReadFile(pathIn(h, seedFile), charset.SmallFile)
	return strings.TrimSpace(text), err
}

// compare returns the files to write, but for the seed and the trust, and the home's that stay.
func (c Contents) compare(h home.Home) (wanted Contents, kept []string, _ error) {
	wanted = Contents{}
	otherReader := false
	for _, name := range slices.DeleteFunc(c.names(), func(n string) bool { return n == seedFile || n == trustFile }) {
		switch held, err := os.ReadFile(pathIn(h, name)); {
		case errors.Is(err, fs.ErrNotExist):
			wanted[name] = c[name]
		case err != nil:
			return nil, nil, err
		case bytes.Equal(held, c[name]):
		case inFolder(name, issuedFolder) && number(held) < number(c[name]):
			wanted[name] = c[name]
		default:
			kept = append(kept, pathIn(h, name))
			otherReader = otherReader || inFolder(name, readerFolder)
		}
	}
	for name := range wanted {
		if otherReader && inFolder(name, readerFolder) { // a credential is for one reader's key
			delete(wanted, name)
		}
	}
	return wanted, kept, nil
}

// number is zero for a damaged file.
func number(text []byte) uint64 {
	n, _ := strconv.ParseUint(string(bytes.TrimSpace(text)), 10, 64)
	return n
}

func (c Contents) write(h home.Home) error {
	for _, name := range c.names() {
		path := pathIn(h, name)
		if err := atomicfile.MkdirAll(filepath.Dir(path)); err != nil {
			return err
		}
		if err := atomicfile.Write(path, c[name]); err != nil {
			return err
		}
	}
	return nil
}
