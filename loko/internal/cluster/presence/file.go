package presence

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/loko-dns/loko/internal/atomicfile"
)

const (
	fileName    = "peers.json"
	peersFormat = 1
)

type file struct {
	Format  int      `json:"format"`
	Notices [][]byte `json:"notices"`
}

func load(data string) ([][]byte, error) {
	path := filepath.Join(data, fileName)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var f file
	err = json.Unmarshal(text, &f)
	if f.Format > peersFormat {
		return nil, fmt.Errorf("%s has format %d and this release reads format %d", path, f.Format, peersFormat)
	}
	if err != nil {
		return nil, fmt.Errorf("%s is damaged: %w", path, err)
	}
	return f.Notices, nil
}

func save(data string, notices []notice) error {
	f := file{Format: peersFormat}
	for _, n := range notices {
		f.Notices = append(f.Notices, n.signed)
	}
	text, _ := json.Marshal(f) // bytes always encode
	return atomicfile.Write(filepath.Join(data, fileName), append(text, '\n'))
}
