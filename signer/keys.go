package signer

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
	"time"

	"golang.org/x/crypto/hkdf"

	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/internal/charset"
	"github.com/loko-dns/loko/internal/format/keyformat"
	"github.com/loko-dns/loko/keyspace"
)

const (
	seedFile   = "master.key"
	seedPrefix = "loko-master-seed-1:"
	seedSize   = ed25519.SeedSize
)

// saltKey is the entry in which a directory notes what its key was derived with.
var saltKey = []byte("ssalt")

// Keys is a folder's keys: the master seed, from which every key of its owner
// derives, and any working keys that were imported.
type Keys struct {
	dir     string
	seed    []byte // nil if the seed is kept elsewhere
	working map[keyName]*WorkingKey
}

// OpenKeys reads the keys in a folder. If there are none, the error wraps
// [ErrNoKey].
func OpenKeys(dir string) (*Keys, error) {
	working, err := readImported(dir)
	if err != nil {
		return nil, err
	}
	seed, err := readSeed(filepath.Join(dir, seedFile))
	if err != nil && (!errors.Is(err, ErrNoKey) || len(working) == 0) {
		return nil, err
	}
	return &Keys{dir, seed, working}, nil
}

func readSeed(path string) ([]byte, error) {
	text, err := charset.ReadFile(path, charset.SmallFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: %s does not exist: set LOKO_HOME to the folder that holds the owner's %s, or copy that file here", ErrNoKey, path, seedFile)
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

// EnsureKeys is like [OpenKeys], but makes a seed if the folder has none.
// It never replaces one.
func EnsureKeys(dir string) (*Keys, error) {
	if _, err := readSeed(filepath.Join(dir, seedFile)); !errors.Is(err, ErrNoKey) {
		return OpenKeys(dir)
	}
	if err := createSeed(dir); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, fmt.Errorf("cannot make a master seed in %s: %w", dir, err)
	}
	return OpenKeys(dir)
}

func createSeed(dir string) error {
	if err := atomicfile.MkdirAll(dir); err != nil {
		return err
	}
	return atomicfile.Create(filepath.Join(dir, seedFile), fmt.Appendf(nil, "%s%x\n", seedPrefix, randomSeed()))
}

func randomSeed() []byte {
	b := make([]byte, seedSize)
	_, _ = rand.Read(b) // documented never to fail
	return b
}

// Path returns the file that holds the seed: the one secret to back up.
func (k *Keys) Path() string { return filepath.Join(k.dir, seedFile) }

// Found returns version 1 of the directory of a new tree, and the identity key
// of the one proxy that it admits. It suits [loko.ProxyConfig.Found].
func (k *Keys) Found() (directory *keyspace.Change, member ed25519.PrivateKey, err error) {
	if k.seed == nil {
		return nil, nil, k.needsSeed("founding a tree")
	}
	salt := randomSeed()
	key := signingKey(k.directoryIdentity(salt), 1)
	member = ed25519.NewKeyFromSeed(randomSeed())
	directory, _, err = keyspace.Empty(key.Keyspace()).Sign(key, []keyspace.Edit{
		{Key: saltKey, Value: salt},
		keyspace.Admit(idOf(member), keyspace.Admission{Kind: keyspace.KindProxy}),
	}, keyspace.SignOptions{Time: time.Now()})
	return directory, member, err
}

// The derivations below name keyspaces, so they can never change.

func (k *Keys) directoryIdentity(salt []byte) ed25519.PrivateKey {
	return derive(k.seed, salt, "loko v1 directory")
}

// identity returns the key of a zone, whose name ends in a dot, or of a plain
// keyspace, whose name has none.
func (k *Keys) identity(tree keyspace.ID, name string) ed25519.PrivateKey {
	if isZone(name) {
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

func idOf(identity ed25519.PrivateKey) keyspace.ID {
	return keyspace.ID(identity.Public().(ed25519.PublicKey))
}
