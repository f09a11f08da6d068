package keyring

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/internal/charset"
	"github.com/loko-dns/loko/internal/format/keyformat"
	"github.com/loko-dns/loko/keyspace"
)

const (
	workingFormat = "loko-working-key-1"
	workingFolder = "working"
	workingSuffix = ".key"
)

// A keyName says which keyspace a key is for, as its users know it.
type keyName struct {
	tree keyspace.ID
	name string
}

// A WorkingKey signs for one keyspace until a change under a higher number is
// committed. No other key can be worked out from it.
type WorkingKey struct {
	keyName
	seed    []byte
	key     keyspace.SigningKey
	earlier [][]byte // see [earlierSecrets]
}

// Name returns the name of the key's keyspace.
func (w *WorkingKey) Name() string { return w.name }

// Keyspace returns the keyspace that the key signs for.
func (w *WorkingKey) Keyspace() keyspace.ID { return w.key.Keyspace() }

// Number returns the key's number.
func (w *WorkingKey) Number() uint64 { return w.key.Certificate().Number }

// SigningKey returns the key with its certificate.
func (w *WorkingKey) SigningKey() keyspace.SigningKey { return w.key }

// String keeps the private key out of logs.
func (w *WorkingKey) String() string { return w.key.String() }

type workingFile struct {
	Format      string      `json:"format"`
	Tree        keyspace.ID `json:"tree"`
	Name        string      `json:"name"`
	Keyspace    keyspace.ID `json:"keyspace"`
	Number      uint64      `json:"number"`
	Certificate []byte      `json:"certificate"`
	Secret      []byte      `json:"secret"`
	Earlier     [][]byte    `json:"dnssec_secrets,omitempty"`
}

func (f workingFile) wellFormed() bool {
	sized := len(f.Secret) == ed25519.SeedSize && len(f.Certificate) == ed25519.SignatureSize
	return sized && f.Format == workingFormat && (f.Name == DirectoryName) == (f.Keyspace == f.Tree)
}

func (w *WorkingKey) encode() []byte {
	c := w.key.Certificate()
	text, _ := json.MarshalIndent(workingFile{
		Format:      workingFormat,
		Tree:        w.tree,
		Name:        w.name,
		Keyspace:    w.Keyspace(),
		Number:      c.Number,
		Certificate: c.Signature[:],
		Secret:      w.seed,
		Earlier:     w.earlier,
	}, "", "  ")
	return append(text, '\n')
}

// WriteFile saves the key in a new file that only its user can read.
func (w *WorkingKey) WriteFile(path string) error {
	// Not atomicfile.Create: what carries a key between machines seldom has hard links.
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists, and a key replaces no file: choose another name", path)
	} else if err != nil {
		return err
	}
	_, err = f.Write(w.encode())
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// ReadWorkingKey reads what [WorkingKey.WriteFile] wrote, and checks its certificate.
func ReadWorkingKey(path string) (*WorkingKey, error) {
	text, err := charset.ReadFile(path, charset.SmallFile)
	if err != nil {
		return nil, err
	}
	var f workingFile
	err = json.NewDecoder(strings.NewReader(text)).Decode(&f)
	if err := keyformat.Check(path, f.Format, workingFormat); err != nil {
		return nil, err
	}
	if err != nil || !f.wellFormed() {
		return nil, fmt.Errorf("%s is not a working key of format %s: issue it again", path, workingFormat)
	}
	private := ed25519.NewKeyFromSeed(f.Secret)
	key, err := keyspace.NewSigningKey(f.Keyspace, private, keyspace.Certificate{
		Key: IDOf(private), Number: f.Number, Signature: [ed25519.SignatureSize]byte(f.Certificate),
	})
	if err != nil {
		return nil, fmt.Errorf("%s has been altered: issue it again: %w", path, err)
	}
	return &WorkingKey{keyName{f.Tree, f.Name}, f.Secret, key, f.Earlier}, nil
}

// Import adds a working key to a folder of keys, in place of any earlier one of
// its keyspace. Rings that are open take it up too.
func Import(dir string, w *WorkingKey) error {
	// The certificate does not cover the name, and under a garbled one the key would never be found.
	if name, err := Canonical(w.name); w.name != DirectoryName && (err != nil || name != w.name) {
		return fmt.Errorf("the key's file has been altered, as %.80q is no keyspace's name: issue it again", w.name)
	}
	imported, err := readImported(dir)
	if err != nil {
		return err
	}
	switch held := imported.keys[w.keyName]; {
	case held == nil:
	case held.Keyspace() != w.Keyspace():
		return fmt.Errorf("%s is the key of another keyspace named %s: remove that file first",
			workingPath(dir, held), w.name)
	case held.Number() > w.Number():
		return fmt.Errorf("working key %d of %s is here already, and this one is the earlier %d",
			held.Number(), w.name, w.Number())
	}
	if err := atomicfile.MkdirAll(filepath.Join(dir, workingFolder)); err != nil {
		return err
	}
	return atomicfile.Write(workingPath(dir, w), w.encode())
}

func workingPath(dir string, w *WorkingKey) string {
	return filepath.Join(dir, workingFolder, w.Keyspace().String()+workingSuffix)
}
