package keyring

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
)

// An importedKeys is the working keys of a folder, which may gain more at any time. A key
// stays until a file replaces it: a folder that cannot be read must not stop a signer.
type importedKeys struct {
	folder string

	mu     sync.Mutex
	listed fs.FileInfo            // the folder at the last scan; nil if there was none
	files  map[string]fs.FileInfo // those that have been read, by name
	keys   map[keyName]*WorkingKey
}

func readImported(dir string) (*importedKeys, error) {
	imported := &importedKeys{
		folder: filepath.Join(dir, workingFolder),
		files:  make(map[string]fs.FileInfo),
		keys:   make(map[keyName]*WorkingKey),
	}
	return imported, imported.scan()
}

// Holding returns a ring with just one working key, which messages say is in a file.
func Holding(w *WorkingKey, path string) *Ring {
	return &Ring{dir: path, working: &importedKeys{keys: map[keyName]*WorkingKey{w.keyName: w}}}
}

// find returns a key or nil. It sees an [Import] at once, since that changes the folder.
func (i *importedKeys) find(name keyName) *WorkingKey {
	i.mu.Lock()
	defer i.mu.Unlock()
	if folder, err := os.Stat(i.folder); err == nil && !unchanged(i.listed, folder) {
		_ = i.scan() // refresh reports the faults
	}
	return i.keys[name]
}

func (i *importedKeys) refresh() error {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.scan()
}

// scan reads the files that are new or changed. A faulty one holds up no other.
func (i *importedKeys) scan() error {
	i.listed, _ = os.Stat(i.folder) // ReadDir meets the same error
	entries, err := os.ReadDir(i.folder)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	faults := []error{err}
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) == workingSuffix {
			faults = append(faults, i.read(entry.Name()))
		}
	}
	return errors.Join(faults...)
}

func (i *importedKeys) read(name string) error {
	path := filepath.Join(i.folder, name)
	file, err := os.Stat(path)
	if err != nil || unchanged(i.files[name], file) {
		return err
	}
	w, err := ReadWorkingKey(path)
	if err != nil {
		return err
	}
	i.files[name] = file
	i.keys[w.keyName] = w
	return nil
}

// unchanged is false if old is nil.
func unchanged(old, now fs.FileInfo) bool {
	return os.SameFile(old, now) && old.Size() == now.Size() && old.ModTime().Equal(now.ModTime())
}
