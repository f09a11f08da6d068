// Package branch keeps the losing sides of forks, each in a file of its own, so
// that their records can be got back.
package branch

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/keyspace"
)

const (
	magic  = "loko branch\n"
	format = 1

	folderName = "forks"
	suffix     = ".branch"
	// maxPerKeyspace bounds what a run of forks can take of the disk.
	maxPerKeyspace = 16
)

// A File is a lost branch in a data folder.
type File struct {
	Keyspace keyspace.ID `json:"keyspace"`
	Version  uint64      `json:"version"`
	// Name is the file's path within the data folder.
	Name string `json:"file"`
}

// Keep saves a whole state in a data folder, and returns the file's path. If the
// keyspace then has too many, the oldest goes.
func Keep(data string, s *keyspace.State) (path string, err error) {
	dir := filepath.Join(data, folderName)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	if err := atomicfile.SyncDir(data); err != nil {
		return "", err
	}
	// Anybody may see the name, so it has no hash that would confirm a guess at the contents.
	path = filepath.Join(dir, fmt.Sprintf("%s-%d-%d%s", s.ID(), s.Version(), uint64(s.Head().Time.UnixMilli()), suffix))
	if err := atomicfile.Stream(path, func(w io.Writer) error { return write(w, s) }); err != nil {
		return "", err
	}
	prune(data, s.ID())
	return path, nil
}

func write(w io.Writer, s *keyspace.State) error {
	id := s.ID()
	out := bufio.NewWriter(w)
	_, _ = out.Write(slices.Concat([]byte(magic), []byte{format}, id[:])) // Flush reports a failure
	_, err := s.WriteTo(out)
	return errors.Join(err, out.Flush())
}

func prune(data string, id keyspace.ID) {
	paths, _ := fs.Glob(os.DirFS(data), folderName+"/"+id.String()+"-*"+suffix) // the pattern is well formed
	if len(paths) <= maxPerKeyspace {
		return
	}
	written := func(path string) int64 {
		info, err := os.Stat(filepath.Join(data, path))
		if err != nil {
			return 0
		}
		return info.ModTime().UnixNano()
	}
	oldest := slices.MinFunc(paths, func(a, b string) int { return cmp.Compare(written(a), written(b)) })
	_ = os.Remove(filepath.Join(data, oldest)) // one file too many does no harm
}

// List returns the branches that a data folder keeps, by name.
func List(data string) (files []File) {
	entries, _ := os.ReadDir(filepath.Join(data, folderName)) // there is no folder until the first fork
	for _, entry := range entries {
		stem, isBranch := strings.CutSuffix(entry.Name(), suffix)
		fields := strings.Split(stem, "-")
		if !isBranch || len(fields) != 3 {
			continue
		}
		id, idErr := keyspace.ParseID(fields[0])
		version, versionErr := strconv.ParseUint(fields[1], 10, 64)
		if idErr == nil && versionErr == nil {
			files = append(files, File{Keyspace: id, Version: version, Name: folderName + "/" + entry.Name()})
		}
	}
	return files
}

// Read reads a file that [Keep] wrote, and verifies it against its owner's signature.
func Read(from io.Reader) (*keyspace.State, error) {
	r := bufio.NewReader(from)
	var header [len(magic) + 1 + len(keyspace.ID{})]byte
	if _, err := io.ReadFull(r, header[:]); err != nil || string(header[:len(magic)]) != magic {
		return nil, fmt.Errorf("this is not a lost branch: give a %s file from %s/ in a proxy's data folder",
			suffix, folderName)
	}
	if v := header[len(magic)]; v != format {
		return nil, fmt.Errorf("the branch has format %d, so it was %w", v, keyspace.ErrUnsupported)
	}
	s, err := keyspace.ReadState(r, keyspace.ID(header[len(magic)+1:]))
	if err != nil {
		return nil, fmt.Errorf("the branch is cut short or altered: copy it again: %w", err)
	}
	return s, nil
}
