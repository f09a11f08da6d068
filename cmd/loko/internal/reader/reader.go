// Package reader keeps one user's reader key, and the credentials that owners of
// private keyspaces have granted to it.
package reader

import (
	"context"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/internal/charset"
	"github.com/loko-dns/loko/internal/format/keyformat"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

const (
	keyFile          = "reader.key"
	keyPrefix        = "loko-reader-key-1:"
	credentialSuffix = ".credential"
)

// A Folder holds the key, and a file for each keyspace's credential.
type Folder string

func (f Folder) keyPath() string { return filepath.Join(string(f), keyFile) }

func (f Folder) credentialPath(id keyspace.ID) string {
	return filepath.Join(string(f), id.String()+credentialSuffix)
}

func (f Folder) key() (ed25519.PrivateKey, error) {
	text, err := charset.ReadFile(f.keyPath(), charset.SmallFile)
	if err != nil {
		return nil, err
	}
	if err := keyformat.Check(f.keyPath(), text, keyPrefix); err != nil {
		return nil, err
	}
	digits, ok := strings.CutPrefix(strings.TrimSpace(text), keyPrefix)
	seed, err := hex.DecodeString(digits)
	if !ok || err != nil || len(seed) != ed25519.SeedSize {
		return nil, fmt.Errorf("%s is not a reader key: restore it, or delete it and ask for credentials again",
			f.keyPath())
	}
	return ed25519.NewKeyFromSeed(seed), nil
}

func publicOf(key ed25519.PrivateKey) Key { return Key(key.Public().(ed25519.PublicKey)) }

// EnsureKey returns the folder's public key, making one if there is none.
func (f Folder) EnsureKey() (Key, error) {
	key, err := f.key()
	if errors.Is(err, fs.ErrNotExist) {
		if err = f.createKey(); err == nil || errors.Is(err, fs.ErrExist) {
			key, err = f.key()
		}
	}
	if err != nil {
		return Key{}, err
	}
	return publicOf(key), nil
}

func (f Folder) createKey() error {
	_, key, err := ed25519.GenerateKey(nil)
	if err := errors.Join(err, os.MkdirAll(string(f), 0o700)); err != nil {
		return err
	}
	return atomicfile.Create(f.keyPath(), fmt.Appendf(nil, "%s%x\n", keyPrefix, key.Seed()))
}

// Add keeps a credential, in place of any other for its keyspace.
func (f Folder) Add(c keyspace.Credential) error {
	key, err := f.key()
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("the credential is for %s, and %s does not exist: set LOKO_HOME to that reader's folder",
			Key(c.Reader), f.keyPath())
	case err != nil:
		return err
	case publicOf(key) != c.Reader:
		return fmt.Errorf("the credential is for %s, and this is %s: ask the owner for one of your own",
			Key(c.Reader), publicOf(key))
	case !time.Now().Before(c.Expires):
		return fmt.Errorf("the credential expired at %s: ask the owner for a new one", c.Expires.Format(time.RFC3339))
	}
	return atomicfile.Write(f.credentialPath(c.Keyspace), []byte(Format(c)+"\n"))
}

// List returns the credentials, in order of keyspace.
func (f Folder) List() ([]keyspace.Credential, error) {
	files, err := os.ReadDir(string(f))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var list []keyspace.Credential
	for _, file := range files {
		if filepath.Ext(file.Name()) != credentialSuffix {
			continue
		}
		c, err := readFile(filepath.Join(string(f), file.Name()))
		if err != nil {
			return nil, err
		}
		list = append(list, c)
	}
	return list, nil
}

// Credential implements [client.Keyring].
func (f Folder) Credential(
	_ context.Context, _ *client.Client, id keyspace.ID,
) (keyspace.Credential, ed25519.PrivateKey, error) {
	c, err := readFile(f.credentialPath(id))
	if errors.Is(err, fs.ErrNotExist) {
		return c, nil, nil
	} else if err != nil {
		return c, nil, err
	}
	key, err := f.key()
	return c, key, err
}
