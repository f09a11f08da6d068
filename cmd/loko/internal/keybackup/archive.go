// Package keybackup saves a home's keys in one file under a passphrase, and puts
// them back. The file is a tar archive of paths in the home, encrypted with age,
// so that `age --decrypt FILE | tar -x` opens it without LOKO.
package keybackup

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/signer"
)

// MaxSize bounds a backup's file, and so what it holds.
const MaxSize = 64 << 20

// Paths in a home.
const (
	seedFile     = "keys/master.key"
	trustFile    = "pins/trees.json"
	issuedFolder = "keys/issued"
	readerFolder = "reader"
)

// folders are saved whole. Pinned heads are left out, as they would soon be old.
var folders = []string{issuedFolder, "keys/working", readerFolder, "members"}

// Contents are a backup's files, by their paths in a home.
type Contents map[string][]byte

func (c Contents) names() []string { return slices.Sorted(maps.Keys(c)) }

func inFolder(name, folder string) bool { return strings.HasPrefix(name, folder+"/") }

// belongs reports whether a backup may hold a path. No such path leads out of the home.
func belongs(name string) bool {
	_, err := filepath.Localize(name)
	saved := slices.ContainsFunc(folders, func(folder string) bool { return inFolder(name, folder) })
	isDraft := strings.HasPrefix(path.Base(name), ".")
	return err == nil && !isDraft && (saved || name == seedFile || name == trustFile)
}

func pathIn(h home.Home, name string) string {
	return filepath.Join(string(h), filepath.FromSlash(name))
}

// Collect reads what a backup of a home holds.
func Collect(h home.Home) (Contents, error) {
	if _, err := signer.OpenKeys(h.Keys()); err != nil { // a damaged seed is not worth saving
		return nil, err
	}
	c := Contents{}
	files := os.DirFS(string(h))
	for _, top := range append([]string{seedFile, trustFile}, folders...) {
		err := fs.WalkDir(files, top, func(name string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() && belongs(name) {
				c[name], err = fs.ReadFile(files, name)
			}
			return err
		})
		if _, absent := fs.Stat(files, top); err != nil && !errors.Is(absent, fs.ErrNotExist) {
			return nil, fmt.Errorf("cannot read %s: %w", h, err)
		}
	}
	if c[seedFile] == nil {
		return nil, fmt.Errorf("%s does not exist: make the backup where the master seed is", pathIn(h, seedFile))
	}
	return c, nil
}

func (c Contents) writeArchive(w io.Writer) error {
	archive := tar.NewWriter(w)
	for _, name := range c.names() {
		header := &tar.Header{Name: name, Mode: 0o600, Size: int64(len(c[name])), ModTime: time.Now()}
		if err := archive.WriteHeader(header); err != nil {
			return err
		}
		if _, err := archive.Write(c[name]); err != nil {
			return err
		}
	}
	return archive.Close()
}

func readArchive(data []byte) (Contents, error) {
	c := Contents{}
	archive := tar.NewReader(bytes.NewReader(data))
	for left := int64(len(data)); ; {
		header, err := archive.Next()
		switch {
		case errors.Is(err, io.EOF) && c[seedFile] == nil:
			return nil, errors.New("it holds no " + seedFile)
		case errors.Is(err, io.EOF):
			return c, nil
		case err != nil:
			return nil, err
		case header.Typeflag == tar.TypeDir:
			continue
		case header.Typeflag != tar.TypeReg || !belongs(header.Name) || header.Size > left:
			return nil, fmt.Errorf("it holds %.100q, which this release does not restore", header.Name)
		}
		left -= header.Size
		if c[header.Name], err = io.ReadAll(archive); err != nil {
			return nil, err
		}
	}
}
