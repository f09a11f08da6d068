package client

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/rogpeppe/go-internal/lockedfile"

	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/keyspace"
)

type memoryPins struct {
	mu      sync.RWMutex
	pins    map[keyspace.ID]pin
	trusted []keyspace.ID
}

func (m *memoryPins) pin(id keyspace.ID) (pin, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.pins[id], nil
}

func (m *memoryPins) updatePin(id keyspace.ID, update func(pin) (pin, error)) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	next, err := update(m.pins[id])
	if err == nil {
		m.pins[id] = next
	}
	return err
}

func (m *memoryPins) clearPins() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	clear(m.pins)
	return nil
}

func (*memoryPins) keepEvidence(Fork) string { return "" }

func (m *memoryPins) trees() ([]keyspace.ID, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return slices.Clone(m.trusted), nil
}

func (m *memoryPins) updateTrees(update func([]keyspace.ID) []keyspace.ID) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.trusted = update(m.trusted)
	return nil
}

// folderPins keeps a JSON file for each keyspace and one for the trees, each
// under a lock that the system releases if its holder dies.
type folderPins string

func (f folderPins) pinPath(id keyspace.ID) string {
	return filepath.Join(string(f), "heads", id.String()+".json")
}

func (f folderPins) treesPath() string { return filepath.Join(string(f), "trees.json") }

func (f folderPins) pin(id keyspace.ID) (pin, error) { return readLocked[pin](f.pinPath(id)) }

func (f folderPins) updatePin(id keyspace.ID, update func(pin) (pin, error)) error {
	return updateLocked(f.pinPath(id), update)
}

func (f folderPins) clearPins() error { return os.RemoveAll(filepath.Join(string(f), "heads")) }

// keepEvidence writes what `loko audit --evidence` reads.
func (f folderPins) keepEvidence(fork Fork) string {
	head := fork.Heads[0]
	path := filepath.Join(string(f), "forks", fmt.Sprintf("%s-%d-%.8s.json",
		head.Keyspace, head.Version, head.History()))
	text, _ := json.MarshalIndent(map[string][]Fork{"forks": {fork}}, "", "  ") // a fork always encodes
	if os.MkdirAll(filepath.Dir(path), 0o700) != nil || atomicfile.Write(path, append(text, '\n')) != nil {
		return ""
	}
	return path
}

func (f folderPins) trees() ([]keyspace.ID, error) { return readLocked[[]keyspace.ID](f.treesPath()) }

func (f folderPins) updateTrees(update func([]keyspace.ID) []keyspace.ID) error {
	return updateLocked(f.treesPath(), func(trees []keyspace.ID) ([]keyspace.ID, error) { return update(trees), nil })
}

func readLocked[T any](path string) (T, error) {
	data, err := lockedfile.Read(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return *new(T), err
	}
	return decodePins[T](path, data)
}

func updateLocked[T any](path string, update func(T) (T, error)) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return lockedfile.Transform(path, func(old []byte) ([]byte, error) {
		value, err := decodePins[T](path, old)
		if err != nil {
			return nil, err
		}
		if value, err = update(value); err != nil {
			return nil, err
		}
		data, err := json.Marshal(value)
		// Padding keeps the file from shrinking, so one write replaces it and a
		// kill cannot leave the old value's tail behind.
		data = append(data, bytes.Repeat([]byte{' '}, max(len(old)-len(data)-1, 0))...)
		return append(data, '\n'), err
	})
}

func decodePins[T any](path string, data []byte) (value T, err error) {
	if len(data) == 0 { // absent, or created and not yet locked
		return value, nil
	}
	if err := json.Unmarshal(data, &value); err != nil {
		return value, fmt.Errorf("%s is damaged: delete it to start afresh: %w", path, err)
	}
	return value, nil
}
