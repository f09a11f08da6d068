// Package identity keeps a proxy's node key, its tree and its last place there, in one file.
package identity

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
)

// FileName is the identity's name in the data folder.
const FileName = "proxy.json"

const identityFormat = 1

// An Identity is what a proxy cannot get back from the tree. It is kept apart
// from the store, so that a damaged store can be thrown away and refilled.
type Identity struct {
	Format int `json:"format"`
	// Seed is that of the node key, which signs for the proxy's own keyspace only.
	Seed []byte `json:"node_key"`
	// Tree and Self are zero until the proxy has started or joined a tree.
	Tree keyspace.ID `json:"tree,omitzero"`
	Self keyspace.ID `json:"self,omitzero"`
	// Parent is where it last attached.
	Parent *roster.Peer `json:"parent,omitempty"`
	// LastRoot is the root that it reached from there.
	LastRoot keyspace.ID `json:"last_root,omitzero"`

	// Root is set while the proxy is the only root. A root group keeps its own terms.
	Root bool `json:"root,omitempty"`
	// Restored is set from a restore until the root has waited to hear of later heads.
	Restored bool `json:"restored,omitempty"`
	// Disbanded lists the other members of the root group that a restore replaced.
	Disbanded []keyspace.ID `json:"disbanded,omitempty"`
	// Outdated is set once another copy of the data folder has been the root, or has voted. A member
	// of a root group clears it by fetching the log again, and a lone root only by a restore.
	Outdated bool `json:"outdated,omitempty"`
	// Term counts the root's starts.
	Term uint32 `json:"term,omitempty"`
	// LongestLease is the longest that a child may still hold from this root.
	LongestLease time.Duration `json:"longest_lease_ns,omitempty"`
}

// Key returns the node key.
func (i Identity) Key() ed25519.PrivateKey { return ed25519.NewKeyFromSeed(i.Seed) }

// PublicKey returns the node key's public half.
func (i Identity) PublicKey() ed25519.PublicKey { return i.Key().Public().(ed25519.PublicKey) }

// Enrolled reports whether the proxy has started or joined a tree.
func (i Identity) Enrolled() bool { return i.Tree != keyspace.ID{} }

// A File is an identity, and the file that it is always the same as.
type File struct {
	path string
	// writing orders the changes. Readers do not take it, so a disk that hangs holds up none.
	writing sync.Mutex
	mu      sync.Mutex
	current Identity
}

// Open reads the identity in a data folder, or makes a node key that
// the first update will save.
func Open(dir string) (*File, error) {
	f := &File{path: filepath.Join(dir, FileName)}
	text, err := os.ReadFile(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		_, key, err := ed25519.GenerateKey(nil)
		f.current = Identity{Format: identityFormat, Seed: key.Seed()}
		return f, err
	}
	if err != nil {
		return nil, err
	}
	err = json.Unmarshal(text, &f.current)
	if f.current.Format > identityFormat {
		return nil, fmt.Errorf("%s has format %d and this release reads format %d: upgrade loko",
			f.path, f.current.Format, identityFormat)
	}
	if err != nil || len(f.current.Seed) != ed25519.SeedSize {
		return nil, fmt.Errorf("%s is damaged: put back a copy of it, or join again with an empty data folder", f.path)
	}
	return f, nil
}

// Get returns the identity as it is now.
func (f *File) Get() Identity {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.current
}

// Resign notes that a root group has taken over. The group's folder says so
// too, so the note need not reach the disk.
func (f *File) Resign() {
	f.writing.Lock()
	f.mu.Lock()
	f.current.Root = false
	f.mu.Unlock()
	f.writing.Unlock()
	_ = f.Update(func(*Identity) {})
}

// Update changes the identity if the change can be synced.
func (f *File) Update(change func(*Identity)) error {
	f.writing.Lock()
	defer f.writing.Unlock()
	next := f.Get()
	change(&next)
	text, err := json.MarshalIndent(next, "", "  ")
	if err != nil {
		return err
	}
	if err := atomicfile.Write(f.path, append(text, '\n')); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.current = next
	return nil
}
