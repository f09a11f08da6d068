// Package keyring holds an owner's secrets: the master seed, the keys that derive
// from it, and imported working keys. A [Ring] gives out an [Authority] for each
// keyspace, which signs without showing where its key comes from.
package keyring

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strings"

	"golang.org/x/crypto/hkdf"

	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/internal/charset"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/keyformat"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
)

// Why a ring cannot sign. Package signer documents the first three.
var (
	ErrNoKey       = errors.New("no key")
	ErrNotOwner    = errors.New("not the owner")
	ErrNotOperator = errors.New("not the operator")
	// ErrNoKeys is for a signer that has no ring at all.
	ErrNoKeys = fmt.Errorf("%w: signing needs the owner's %s: set LOKO_HOME to the folder that holds it",
		ErrNoKey, seedFile)
)

const (
	seedFile   = "master.key"
	seedPrefix = "loko-master-seed-1:"
	seedSize   = ed25519.SeedSize
)

// SaltKey is the entry in which a directory notes what its key was derived with.
var SaltKey = []byte("ssalt")

// A Ring is a folder's keys: the master seed, from which every key of its owner
// derives, and any working keys that were imported, even since it was opened.
type Ring struct {
	dir     string
	seed    []byte        // nil if the seed is kept elsewhere
	working *importedKeys // nil in an editor's ring
	editor  *edit.Key     // set only in a ring that holds nothing else
}

// Open reads the keys in a folder. If there are none, the error wraps
// [ErrNoKey].
func Open(dir string) (*Ring, error) {
	working, err := readImported(dir)
	if err != nil {
		return nil, err
	}
	seed, err := readSeed(filepath.Join(dir, seedFile))
	if err != nil && (!errors.Is(err, ErrNoKey) || len(working.keys) == 0) {
		return nil, err
	}
	return &Ring{dir: dir, seed: seed, working: working}, nil
}

// Refresh looks at every imported key's file, and returns the faults of those that cannot be read.
// Without it, a ring misses only files that are overwritten in place, or within a tick of the clock.
func (k *Ring) Refresh() error {
	if k.working == nil {
		return nil
	}
	return k.working.refresh()
}

func readSeed(path string) ([]byte, error) {
	text, err := charset.ReadFile(path, charset.SmallFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: %s does not exist: "+
			"set LOKO_HOME to the folder that holds the owner's %s, or copy that file here, "+
			"or run `loko key restore`", ErrNoKey, path, seedFile)
	} else if err != nil {
		return nil, err
	}
	if err := keyformat.Check(path, text, seedPrefix); err != nil {
		return nil, err
	}
	digits, ok := strings.CutPrefix(strings.TrimSpace(text), seedPrefix)
	seed, err := hex.DecodeString(digits)
	if !ok || err != nil || len(seed) != seedSize {
		return nil, fmt.Errorf("%s is not a master seed: restore it from a backup", path)
	}
	return seed, nil
}

// Ensure is like [Open], but makes a seed if the folder has none.
// It never replaces one.
func Ensure(dir string) (*Ring, error) {
	if _, err := readSeed(filepath.Join(dir, seedFile)); errors.Is(err, ErrNoKey) {
		if err := createSeed(dir); err != nil && !errors.Is(err, fs.ErrExist) {
			return nil, fmt.Errorf("cannot make a master seed in %s: %w", dir, err)
		}
	}
	return Open(dir)
}

func createSeed(dir string) error {
	if err := atomicfile.MkdirAll(dir); err != nil {
		return err
	}
	return atomicfile.Create(filepath.Join(dir, seedFile), fmt.Appendf(nil, "%s%x\n", seedPrefix, RandomSeed()))
}

// RandomSeed returns the seed of a new key.
func RandomSeed() []byte {
	b := make([]byte, seedSize)
	_, _ = rand.Read(b) // documented never to fail
	return b
}

// Path returns the file that holds the seed: the one secret to back up.
func (k *Ring) Path() string { return filepath.Join(k.dir, seedFile) }

// The derivations below name keyspaces, so they can never change.

func (k *Ring) directoryIdentity(salt []byte) ed25519.PrivateKey {
	return derive(k.seed, salt, "loko v1 directory")
}

// identity returns the key of a zone, whose name has a dot, or of a plain keyspace, whose name has none.
func (k *Ring) identity(tree keyspace.ID, name string) ed25519.PrivateKey {
	// A release without views derives another key for such a name, and so cannot make the zone public.
	if _, in := view.Split(name); in != view.Public {
		return derive(k.seed, tree[:], "loko v1 view zone "+name)
	}
	if IsZone(name) {
		return derive(k.seed, tree[:], "loko v1 zone "+name)
	}
	return derive(k.seed, tree[:], "loko v1 plain "+name)
}

func workingKey(identity ed25519.PrivateKey, number uint64) ed25519.PrivateKey {
	return derive(identity.Seed(), nil, fmt.Sprint("loko v1 working key ", number))
}

func signingKey(identity ed25519.PrivateKey, number uint64) keyspace.SigningKey {
	return keyspace.Certify(identity, workingKey(identity, number), number)
}

func derive(secret, salt []byte, purpose string) ed25519.PrivateKey {
	seed := make([]byte, ed25519.SeedSize)
	if _, err := io.ReadFull(hkdf.New(sha256.New, secret, salt, []byte(purpose)), seed); err != nil {
		panic(err) // HKDF runs out only after 255 blocks
	}
	return ed25519.NewKeyFromSeed(seed)
}

// IDOf returns the ID that an identity key gives.
func IDOf(identity ed25519.PrivateKey) keyspace.ID {
	return keyspace.ID(identity.Public().(ed25519.PublicKey))
}

func (k *Ring) needsSeed(purpose string) error {
	if k.editor != nil {
		return notForEditor(k.editor)
	}
	return fmt.Errorf("%w: %s needs the master seed, and %s does not exist", ErrNoKey, purpose, k.Path())
}

// NotOwner returns the error for a name whose keyspace these keys do not sign for.
func (k *Ring) NotOwner(name string) error {
	return fmt.Errorf("%w: no key in %s signs for %q: "+
		"set LOKO_HOME to the folder with its owner's %s, or ask that owner for a working key",
		ErrNotOwner, k.dir, name, seedFile)
}
